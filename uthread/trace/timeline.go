package trace

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/weft/weft/uthread"
)

// A timeline is a trace turned from events into spans, which is what all the outputs draw.
type timeline struct {
	start, end time.Duration
	threads    []*lane          // in order of ID
	cpus       []*lane          // in order of number; their spans are all Running
	byID       map[uint64]*lane // the threads
	remarks    []string
	ordinal    bool // times are event numbers
}

// A lane is the history of a thread or a CPU.
type lane struct {
	id    uint64
	index int // in timeline.threads
	label string
	spans []span
	marks []uthread.Note // its releases, deadlines and misses, within the timeline
	ran   float64
}

// A span is a stretch of time that a thread spent in one state. Its length may be zero.
type span struct {
	from, to time.Duration
	state    uthread.State // Runnable, Running or Blocked
	thread   *lane
	began    *uthread.Event // nil if that was dropped
	ended    *uthread.Event // nil if the trace ends first
	cpu      int            // if it is Running
}

// transitions gives the state of a thread before and after each kind of event.
var transitions = [...]struct{ before, after uthread.State }{
	uthread.Created:   {uthread.Nascent, uthread.Runnable},
	uthread.Ran:       {uthread.Runnable, uthread.Running},
	uthread.Preempted: {uthread.Running, uthread.Runnable},
	uthread.Yielded:   {uthread.Running, uthread.Runnable},
	uthread.Waited:    {uthread.Running, uthread.Blocked},
	uthread.Woken:     {uthread.Blocked, uthread.Runnable},
	uthread.Ended:     {uthread.Running, uthread.Dead},
}

func (t *Trace) check() error {
	for i := range t.Events {
		switch e := &t.Events[i]; {
		case int(e.Kind) >= len(transitions):
			return fmt.Errorf("trace: event %d is of the unknown kind %d", i, e.Kind)
		case e.Time < 0:
			return fmt.Errorf("trace: event %d is at a negative time, %v", i, e.Time)
		case i > 0 && e.Time < t.Events[i-1].Time:
			return fmt.Errorf("trace: event %d, at %v, is earlier than the one before it", i, e.Time)
		}
	}
	return checkNotes(t.Notes)
}

// timeline lays t out. If spread is set and no time passes in t, each event takes one unit.
func (t *Trace) timeline(spread bool) (*timeline, error) {
	if err := t.check(); err != nil {
		return nil, err
	}
	l := &timeline{}
	if t.Dropped > 0 {
		l.remarks = append(l.remarks, fmt.Sprintf("earlier events dropped: %d", t.Dropped))
	}
	if t.DroppedNotes > 0 {
		l.remarks = append(l.remarks, fmt.Sprintf("earlier notes dropped: %d", t.DroppedNotes))
	}
	if len(t.Events) == 0 {
		l.remarks = append(l.remarks, "no events")
		return l, nil
	}
	l.start, l.end = t.Events[0].Time, t.Events[len(t.Events)-1].Time
	if l.ordinal = spread && l.start == l.end; l.ordinal {
		l.remarks = append(l.remarks, fmt.Sprintf("all at %v; the axis counts events", l.start))
		l.start, l.end = 0, time.Duration(len(t.Events))
	}

	l.byID = map[uint64]*lane{}
	for i := range t.Events {
		e, at := &t.Events[i], t.Events[i].Time
		if l.ordinal {
			at = time.Duration(i)
		}
		thread, change := l.byID[e.Thread], transitions[e.Kind]
		if thread == nil {
			thread = &lane{id: e.Thread, label: threadLabel(e)}
			l.byID[e.Thread] = thread
			if t.Dropped > 0 && e.Kind != uthread.Created { // its first event shows what it was doing until then
				thread.spans = append(thread.spans, span{from: l.start, state: change.before, thread: thread, cpu: e.CPU})
			}
		}
		if n := len(thread.spans); n > 0 && thread.spans[n-1].ended == nil {
			thread.spans[n-1].to, thread.spans[n-1].ended = at, e
		}
		if change.after != uthread.Dead {
			thread.spans = append(thread.spans, span{from: at, to: l.end, state: change.after, thread: thread, began: e, cpu: e.CPU})
		}
	}
	l.threads = slices.SortedFunc(maps.Values(l.byID), byID)
	l.fillCPUs()
	l.addMarks(t.Notes)
	return l, nil
}

func byID(a, b *lane) int { return cmp.Compare(a.id, b.id) }

func (l *timeline) fillCPUs() {
	cpus := map[int]*lane{}
	for i, thread := range l.threads {
		thread.index = i
		for _, s := range thread.spans {
			if s.state != uthread.Running {
				continue
			}
			thread.ran += float64(s.to - s.from)
			if s.cpu < 0 {
				continue
			}
			if cpus[s.cpu] == nil {
				cpus[s.cpu] = &lane{id: uint64(s.cpu), label: "CPU " + strconv.Itoa(s.cpu)}
			}
			cpus[s.cpu].spans = append(cpus[s.cpu].spans, s)
			cpus[s.cpu].ran += float64(s.to - s.from)
		}
	}
	l.cpus = slices.SortedFunc(maps.Values(cpus), byID)
	for _, cpu := range l.cpus {
		slices.SortStableFunc(cpu.spans, func(a, b span) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to)) })
	}
}

// maxLanes is how many threads, and how many CPUs, a picture has room for.
const maxLanes = 48

// picture is timeline for the outputs that people look at, which show only the busiest lanes.
func (t *Trace) picture() (*timeline, error) {
	l, err := t.timeline(true)
	if err != nil {
		return nil, err
	}
	l.threads, l.cpus = l.busiest(l.threads, "threads"), l.busiest(l.cpus, "CPUs")
	return l, nil
}

func (l *timeline) busiest(lanes []*lane, what string) []*lane {
	if len(lanes) <= maxLanes {
		return lanes
	}
	l.remarks = append(l.remarks, fmt.Sprintf("the %d busiest of %d %s", maxLanes, len(lanes), what))
	slices.SortStableFunc(lanes, func(a, b *lane) int { return cmp.Compare(b.ran, a.ran) })
	return slices.SortedFunc(slices.Values(lanes[:maxLanes]), byID)
}

// stamp labels a point on the axis.
func (l *timeline) stamp(at time.Duration) string {
	if l.ordinal || at == 0 {
		return strconv.FormatInt(int64(at), 10)
	}
	return at.String()
}

// roundStep returns the least duration that is at least least, and is one of factors times a power of ten.
func roundStep(least float64, factors ...float64) time.Duration {
	for power := 1.0; power < 1e18; power *= 10 {
		for _, factor := range factors {
			if step := factor * power; step >= least && step == math.Trunc(step) {
				return time.Duration(step)
			}
		}
	}
	return time.Duration(min(least, 5e18))
}

// what says what a thread does during s.
func (s *span) what() string {
	switch {
	case s.state == uthread.Running && s.cpu >= 0:
		return "running on CPU " + strconv.Itoa(s.cpu)
	case s.state == uthread.Blocked && s.began != nil && s.began.Detail != "":
		return "blocked in " + printable(s.began.Detail)
	}
	return s.state.String()
}
