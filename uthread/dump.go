package uthread

import (
	"cmp"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/weft/weft/internal/tick"
)

const maxFrames = 100

// A sighting is one thread as a census found it.
type sighting struct {
	thread    *Thread
	task      *task
	state     State
	preempted bool
	pcs       []uintptr // if it is suspended
	goroutine uint64    // if it is on a carrier
}

// census lists the live threads, by number. No thread is resumed meanwhile. The caller is in a Section.
func (r *Runtime) census(withStacks bool) []sighting {
	r.inspection.Lock()
	defer r.inspection.Unlock()
	for _, c := range r.cpus {
		if r.searcher != nil { // its threads run on the goroutine of the search, one at a time
			break
		}
		if k := c.claim(); k != nil {
			defer k.unclaim()
		}
	}
	carried := map[*task]uint64{}
	for _, k := range r.listCarriers() {
		if t := k.carried(); t != nil {
			carried[t] = k.GoroutineID()
		}
	}
	var all []sighting
	for _, t := range r.listTasks() {
		thread := t.thread
		if thread == nil || thread.loadState() == Dead {
			continue
		}
		s := sighting{thread: thread, task: t, state: thread.loadState(), goroutine: carried[t]}
		if s.goroutine == 0 && withStacks && t.Saved() {
			s.pcs, s.preempted = t.Callers(maxFrames), t.Interrupted()
		}
		all = append(all, s)
	}
	r.engine.unstarted(func(t *Thread) { all = append(all, sighting{thread: t, state: Nascent}) })
	slices.SortFunc(all, func(a, b sighting) int { return cmp.Compare(a.thread.id, b.thread.id) })
	return slices.CompactFunc(all, func(a, b sighting) bool { return a.thread == b.thread })
}

// Threads returns r's live threads, in order of ID.
func (r *Runtime) Threads() []*Thread {
	s := tick.Enter()
	all := r.census(false)
	threads := make([]*Thread, len(all))
	for i := range all {
		threads[i] = all[i].thread
	}
	s.Leave()
	return threads
}

// Dump writes each live thread of r with its state, what it waits for, and its stack. It may be called from
// anywhere. The stacks of running threads are taken a moment later than the rest.
func (r *Runtime) Dump(w io.Writer) error {
	section := tick.Enter()
	all := r.census(true)
	headings := make([]string, len(all))
	for i, s := range all {
		headings[i] = s.thread.label() + " [" + s.describe() + "]:\n"
	}
	stacks := carrierStacks()
	section.Leave()

	var text strings.Builder
	for i, s := range all {
		text.WriteString(headings[i])
		text.WriteString(stacks[s.goroutine])
		for frames, more := runtime.CallersFrames(s.pcs), len(s.pcs) > 0; more; {
			var frame runtime.Frame
			frame, more = frames.Next()
			fmt.Fprintf(&text, "%s(...)\n\t%s:%d\n", frame.Function, frame.File, frame.Line)
		}
		text.WriteString("\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (s sighting) describe() string {
	text := s.state.String()
	if s.preempted {
		text += ", preempted"
	}
	if s.state == Blocked {
		text += ", " + s.task.describeWait()
	}
	if s.thread.daemon {
		text += ", daemon"
	}
	return text
}

// carrierStacks returns Go's own traceback of every goroutine, by number.
func carrierStacks() map[uint64]string {
	buffer := make([]byte, 64<<10)
	for {
		if n := runtime.Stack(buffer, true); n < len(buffer) {
			buffer = buffer[:n]
			break
		}
		buffer = make([]byte, 4*len(buffer))
	}
	stacks := map[uint64]string{}
	for block := range strings.SplitSeq(string(buffer), "\n\n") {
		heading, stack, _ := strings.Cut(block, "\n")
		stack, _, _ = strings.Cut(stack, "\ncreated by ")
		if words := strings.Fields(heading); len(words) > 1 {
			if id, err := strconv.ParseUint(words[1], 10, 64); err == nil && id != 0 {
				stacks[id] = stack + "\n"
			}
		}
	}
	return stacks
}
