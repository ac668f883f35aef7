// Package search is the engine of package explore. It runs a program one step at a time, and lets a [Driver] choose the
// thread for each step.
//
// It has no policy, ticks or run queue. Every operation that other threads can observe begins with a call of Step, and
// there, as when a thread yields, blocks or ends, decide lists the threads that could run and asks the driver. Time is
// virtual, and a timeout is one more choice.
//
// point.go is what a driver sees, session.go runs the program, steps.go makes the choices, and verdict.go and cleanup.go
// end the run. world.go takes the place of steps.go for unmodified Go, and frames.go finds the program's lines on a stack.
package search

import (
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

var _ core.Borrower = (*Session)(nil)

// Ready has no queue to put t in: its state says that it can be chosen.
func (s *Session) Ready(t *core.Thread, why policy.Reason, caller *core.Carrier) {
	switch {
	case caller == nil:
		if why == policy.Created {
			t.Drop(core.ErrStopped)
		}
		if !s.dropping.Load() {
			s.outside.Store(true)
		}
	case why == policy.Created:
		s.threads = append(s.threads, record{Thread: t, fn: t.Func, ranAt: s.turns})
		t.ID, t.Func = uint64(len(s.threads)), s.body
		if parent := caller.Running(); parent != nil { // Go has its Point here, where the child is one of the choices
			s.step(parent.TCB, "Go", t)
		}
	default: // a wait that is granted has no more use for its deadline
		s.StopTimer(t.TCB)
	}
}

// Reschedule asks the driver, unless prev has done so already, in pause. It has then come home ByTick.
func (s *Session) Reschedule(_ *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	next := s.chosen
	switch why {
	case core.ByYield:
		next = s.decide(prev, Yielded, "Yield", nil)
	case core.ByBlock:
		next = s.decide(prev, Blocked, prev.TCB.Kind.String(), nil)
	case core.ByExit:
		next = s.decide(prev, Ended, "", nil)
	}
	if prev != next && prev.State() == core.Running {
		if prev.SetState(core.Runnable); why == core.ByTick {
			prev.Preemptions++
		}
	}
	if prev != next && next != nil {
		next.Switches++
	}
	return next
}

// Step is a Point before an operation.
func (s *Session) Step(t *core.TCB, operation string, object any) {
	t.EnterScheduler()
	if change, ok := object.(wait.Change); ok {
		object, s.threads[t.Thread.ID-1].delta = change.Object, change.Delta
	}
	s.step(t, operation, object)
	t.LeaveScheduler()
}

// Spin is a Point at which another thread is preferred.
func (s *Session) Spin(t *core.TCB) {
	t.EnterScheduler()
	s.pause(t, Spun, "spin", nil)
	t.LeaveScheduler()
}

// Choose is a Point at which the driver picks a value. If it aborts the run the result is negative, and the thread, which may hold
// locks, goes on as far as its next Step.
func (s *Session) Choose(t *core.TCB, n int) int { return s.pick(t.Thread.ID, "Choose", n) }

func (s *Session) pick(thread uint64, operation string, n int) int {
	if s.err != nil {
		return -1
	}
	p := &s.point
	*p = Point{Thread: thread, Threads: len(s.threads), Kind: Choosing, Operation: operation, Values: n,
		Choices: append(p.Choices[:0], Choice{Thread: thread}), Free: 1}
	value := s.driver.Choose(p)
	if value < 0 {
		s.err = ErrAborted
	}
	return value
}

// Work lets time pass, and wakes the sleepers that it overtakes.
func (s *Session) Work(t *core.TCB, d time.Duration) {
	t.EnterScheduler()
	t.Thread.CPUTime = wait.Later(t.Thread.CPUTime, d)
	s.pass(wait.Later(s.clock, d))
	t.LeaveScheduler()
}

// MasksExclude reports whether a masked thread keeps all others from running, as it does on one CPU.
func (s *Session) MasksExclude() bool { return !s.Parallel }

// The rest of core.Engine needs little or nothing.

func (s *Session) Start(r *core.Runtime) error {
	s.rt = r
	return nil
}

func (s *Session) Blocking(_ *core.Carrier, t *core.Thread, limit *wait.Limit) {
	s.contexts.Add(t.TCB, limit)
}

func (s *Session) Unstarted(visit func(*core.Thread)) {
	for _, t := range s.threads {
		if t.State() == core.Nascent {
			visit(t.Thread)
		}
	}
}

func (s *Session) Now() int64                             { return s.clock }
func (*Session) Times(t *core.Thread) (ran, waited int64) { return t.CPUTime, 0 }
func (*Session) IdleUntil(*core.CPU) int64                { return wait.Never }
func (*Session) Admit(*core.Thread, *core.Carrier) error  { return nil }
func (*Session) Ending(*core.Carrier, *core.Thread)       {}
func (*Session) Changed(*core.Thread, *core.Carrier)      {}
func (*Session) Watch(int64)                              {}
