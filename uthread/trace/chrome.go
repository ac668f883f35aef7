package trace

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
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
	Args     map[string]any `json:"args,omitempty"`
}

func microseconds(d time.Duration) json.Number {
	return json.Number(fmt.Sprintf("%d.%03d", d/time.Microsecond, d%time.Microsecond))
}

// WriteChrome writes t as Chrome trace JSON, which Perfetto opens, with a track for each CPU and each thread.
// The file also holds the events themselves and a format version, for [Read].
func (t *Trace) WriteChrome(w io.Writer) error {
	l, err := t.timeline(false)
	if err != nil {
		return err
	}
	out := &listWriter{Writer: bufio.NewWriter(w)}
	out.open(`{"traceEvents":[`) // first, since a viewer may stop at a key that it does not know
	out.tracks(cpuTracks, "CPUs", l.cpus, func(s *span) string { return s.thread.label })
	out.tracks(threadTracks, "Threads", l.threads, (*span).what)
	out.open(fmt.Sprintf("\n],\n"+`"displayTimeUnit":"ns",`+"\n"+`"weft":{"version":%d,"dropped":%d,"checksum":%d,"events":[`,
		formatVersion, t.Dropped, t.checksum()))
	for i := range t.Events {
		out.add(store(&t.Events[i]))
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
		for j := range lane.spans {
			s := &lane.spans[j]
			args := map[string]any{"thread": s.thread.id}
			if s.ended != nil {
				args["then"] = s.ended.Kind.String()
			}
			if e := s.began; e != nil && s.state == uthread.Runnable {
				if args["after"] = e.Kind.String(); e.By != 0 {
					args["by thread"] = e.By
				}
			}
			w.add(chromeEvent{"X", name(s), group, track, microseconds(s.from), microseconds(s.to - s.from), args})
		}
	}
}
