package inspect

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
)

// A sighting is one thread as a census found it.
type sighting struct {
	thread    *core.Thread
	tcb       *core.TCB
	state     core.State
	preempted bool
	pcs       []uintptr // if it is suspended
	goroutine uint64    // if it is on a carrier
}

// census lists the live threads, by number. The caller is in a Section.
func census(r *core.Runtime, withStacks bool) (all []sighting) {
	r.Frozen(func(carried map[*core.TCB]uint64) {
		for _, t := range r.TCBs() {
			thread := t.Thread
			if thread == nil || thread.State() == core.Dead {
				continue
			}
			s := sighting{thread: thread, tcb: t, state: thread.State(), goroutine: carried[t]}
			if s.goroutine == 0 && withStacks && t.Saved() {
				s.pcs, s.preempted = t.Callers(core.MaxFrames), t.Interrupted()
			}
			all = append(all, s)
		}
		r.Engine.Unstarted(func(t *core.Thread) { all = append(all, sighting{thread: t, state: core.Nascent}) })
	})
	slices.SortFunc(all, func(a, b sighting) int { return cmp.Compare(a.thread.ID, b.thread.ID) })
	return slices.CompactFunc(all, func(a, b sighting) bool { return a.thread == b.thread })
}

// Threads returns r's live threads, in order of ID. It is for the program.
func Threads(r *core.Runtime) (threads []*core.Thread) {
	defer tick.Enter().Leave()
	for _, s := range census(r, false) {
		threads = append(threads, s.thread)
	}
	return threads
}

// A Stack is where one thread is.
type Stack struct {
	Thread  *core.Thread
	State   string    // with what it waits for
	Wait    string    // what that is called, if it is blocked
	PCs     []uintptr // if it is suspended
	Running string    // Go's traceback, if it is on a carrier
}

// Stacks returns those of r's live threads, in order of ID. It is for the program.
func Stacks(r *core.Runtime) []Stack {
	defer tick.Enter().Leave()
	all := census(r, true)
	stacks := make([]Stack, len(all))
	for i, s := range all {
		if stacks[i] = (Stack{Thread: s.thread, State: s.describe(), PCs: s.pcs}); s.state == core.Blocked {
			stacks[i].Wait = s.tcb.Kind.String()
		}
	}
	running := core.GoroutineStacks()
	for i, s := range all {
		stacks[i].Running = running[s.goroutine]
	}
	return stacks
}

// Frames returns the stack as a traceback has it, but for the frames that hide accepts.
func (s Stack) Frames(hide func(function string) bool) string {
	var text strings.Builder
	for frames, more := runtime.CallersFrames(s.PCs), len(s.PCs) > 0; more; {
		var frame runtime.Frame
		if frame, more = frames.Next(); !hide(frame.Function) {
			fmt.Fprintf(&text, "%s(...)\n\t%s:%d\n", frame.Function, frame.File, frame.Line)
		}
	}
	return s.Running + text.String()
}

// Dump describes each live thread of r: its state, what it waits for, and its stack. It is for the program.
func Dump(r *core.Runtime) string {
	var text strings.Builder
	for _, s := range Stacks(r) {
		core.Hidden(func() { text.WriteString(s.Thread.Label()) })
		text.WriteString(" [" + s.State + "]:\n" + s.Frames(func(string) bool { return false }) + "\n")
	}
	return text.String()
}

func (s sighting) describe() string {
	text := s.state.String()
	if s.preempted {
		text += ", preempted"
	}
	if s.state == core.Blocked {
		text += ", " + describeWait(s.tcb)
	}
	if s.thread.Daemon {
		text += ", daemon"
	}
	return text
}
