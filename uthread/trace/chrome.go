package trace

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/weft/weft/uthread"
)

// The two groups of tracks, which the format calls processes.
const (
	cpuTracks = iota + 1
	threadTracks
)

// A chromeEvent is an element of traceEvents.
type chromeEvent struct {
	Phase    string         `json:"ph"`
	Name     string         `json:"name"`
	Group    int            `json:"pid"`
	Track    int            `json:"tid"`
	Time     json.Number    `json:"ts,omitempty"`
	Duration json.Number    `json:"dur,omitempty"`
	Scope    string         `json:"s,omitempty"`
	Args     map[string]any `json:"args,omitempty"`
}

func microseconds(d time.Duration) json.Number {
	return json.Number(fmt.Sprintf("%d.%03d", d/time.Microsecond, d%time.Microsecond))
}

// viewed returns d as a viewer holds it.
func viewed(d time.Duration) float64 {
	f, _ := microseconds(d).Float64() // it is well formed
	return f
}

// length returns the "dur" of s, on a track whose first slice begins at origin, or "" if s has no length to show.
//
// speedscope splits each slice into a beginning at ts-origin and an end dur later, in floating point, and sorts them
// with ends first. If an end falls on its own beginning, or a rounding error past the next one, it cannot pair it,
// and the slice stays open around all that follow.
func (s *span) length(origin time.Duration) json.Number {
	from, to := viewed(s.from)-viewed(origin), viewed(s.to)-viewed(origin)
	if from == to {
		return ""
	}
	if end := from + viewed(s.to-s.from); from < end && end <= to {
		return microseconds(s.to - s.from)
	}
	fitted := to - from
	if from+fitted > to {
		fitted = math.Nextafter(fitted, 0)
	}
	return json.Number(strconv.FormatFloat(fitted, 'f', -1, 64))
}

// WriteChrome writes t as Chrome trace JSON, which Perfetto and speedscope open, with a track for each CPU and
// each thread, and a counter for each of the policy's values. The file also holds the events themselves and a format version, for [Read].
func (t *Trace) WriteChrome(w io.Writer) error {
	l, err := t.timeline(false)
	if err != nil {
		return err
	}
	out := &listWriter{Writer: bufio.NewWriter(w)}
	out.open(`{"traceEvents":[`) // first, since a viewer may stop at a key that it does not know
	out.tracks(cpuTracks, "CPUs", l.cpus, func(s *span) string { return s.thread.label })
	out.tracks(threadTracks, "Threads", l.threads, (*span).what)
	out.counters(t.Notes, l)
	out.open(fmt.Sprintf("\n],\n"+`"displayTimeUnit":"ns",`+"\n"+`"weft":{"version":%d,"dropped":%d,"checksum":%d,"events":[`,
		t.version(), t.Dropped, t.checksum()))
	for i := range t.Events {
		out.add(store(&t.Events[i]))
	}
	if t.version() > 1 {
		out.open(fmt.Sprintf("\n"+`],"droppedNotes":%d,"notes":[`, t.DroppedNotes))
	}
	for i := range t.Notes {
		out.add(storeNote(&t.Notes[i]))
	}
	out.open("\n]}}\n")
	if out.err != nil {
		return out.err
	}
	return out.Flush()
}

// A listWriter streams JSON arrays, an element a line, and keeps the first error.
type listWriter struct {
	*bufio.Writer
	separator string
	err       error
}

func (w *listWriter) open(text string) {
	fmt.Fprint(w, text)
	w.separator = "\n"
}

func (w *listWriter) add(element any) {
	if w.err != nil {
		return
	}
	var text []byte
	if text, w.err = json.Marshal(element); w.err == nil {
		fmt.Fprint(w, w.separator)
		_, w.err = w.Write(text)
		w.separator = ",\n"
	}
}

func (w *listWriter) tracks(group int, title string, lanes []*lane, name func(*span) string) {
	w.add(chromeEvent{Phase: "M", Name: "process_name", Group: group, Args: map[string]any{"name": title}})
	for i, lane := range lanes {
		track := 2*(i+1) + group // viewers want these small, and different from each other and from the groups
		w.add(chromeEvent{Phase: "M", Name: "thread_name", Group: group, Track: track, Args: map[string]any{"name": lane.label}})
		var origin time.Duration
		sliced := false
		for j := range lane.spans {
			s := &lane.spans[j]
			if !sliced {
				origin = s.from
			}
			args := map[string]any{"thread": s.thread.id}
			if s.ended != nil {
				args["then"] = s.ended.Kind.String()
			}
			if e := s.began; e != nil && s.state == uthread.Runnable {
				if args["after"] = e.Kind.String(); e.By != 0 {
					args["by thread"] = e.By
				}
			}
			e := chromeEvent{Phase: "X", Name: name(s), Group: group, Track: track, Time: microseconds(s.from), Duration: s.length(origin), Args: args}
			if e.Duration == "" {
				e.Phase, e.Scope = "i", "t" // an instant on this track
			} else {
				sliced = true
			}
			w.add(e)
		}
		for _, m := range lane.marks {
			w.add(chromeEvent{Phase: "i", Name: markNames[m.Kind], Group: group, Track: track, Time: microseconds(m.Time), Scope: "t"})
		}
	}
}

// counters puts a thread's values among the threads, and the policy's own among the CPUs. A viewer cannot show one that is not finite.
func (w *listWriter) counters(notes []uthread.Note, l *timeline) {
	for _, n := range notes {
		if n.Kind != uthread.Published || math.IsNaN(n.Value) || math.IsInf(n.Value, 0) {
			continue
		}
		group, owner := cpuTracks, "policy"
		if n.Thread != 0 {
			group, owner = threadTracks, "thread "+strconv.FormatUint(n.Thread, 10)
			if lane := l.byID[n.Thread]; lane != nil && lane.label != owner {
				owner += " " + lane.label // names need not be unique
			}
		} else if n.CPU >= 0 {
			owner = "CPU " + strconv.Itoa(n.CPU)
		}
		name := printable(n.Name)
		w.add(chromeEvent{Phase: "C", Name: owner + ": " + name, Group: group, Time: microseconds(n.Time), Args: map[string]any{name: n.Value}})
	}
}
