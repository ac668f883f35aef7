package search

import (
	"slices"
	"strings"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// The points of a search, and the choices at each. Recorded schedules depend on every detail of this file.
//
// Much of it is about loops that wait. A thread that spins or yields could be chosen for ever, so running it again before the
// others have had a turn counts as a preemption, which drivers use sparingly. A loop that does not yield is recognised by its
// looking at the same things over and over while no Cell, which is explore's shared variable, changes.

// A record is what a session knows of a thread.
type record struct {
	*core.Thread
	fn        func()
	ranAt     uint64 // the last turn that it was given
	yieldedAt uint64 // the turn at which it yielded, or 0 once it has run; it should wait until the others have all run since
	buried    bool   // its C frames lie beneath another thread's, so it must not run
	idleness  int    // grows as it yields, until it blocks or changes a Cell
	delta     int    // for its next Point

	// A loop that only looks.
	seen    [4]any // what it has looked at lately
	looks   int    // entries made in seen
	repeats int
	changes uint64 // the session's, when the loop began
}

// When every runnable thread has this much idleness they are taken to be waiting for time to pass. A spin is
// certainly a wait, and a Yield may be a courtesy.
const (
	idle          = 32
	yieldIdleness = 1
	spinIdleness  = 8
)

// step is the Point before an operation. A thread that seems to be waiting in a loop has another before that.
func (s *Session) step(t *core.TCB, operation string, object any) {
	if n := len(s.touched); object != nil && (n == 0 || s.touched[n-1] != object) {
		s.touched = append(s.touched, object)
	}
	if s.threads[t.Thread.ID-1].loops(operation, object, s.changes) {
		s.pause(t, Spun, "spin", nil)
	}
	s.pause(t, Before, operation, object)
}

// loops notes an operation, and reports whether t seems to be in a waiting loop that does not say so.
func (t *record) loops(operation string, object any, changes uint64) bool {
	if t.changes != changes {
		t.changes, t.looks, t.repeats = changes, 0, 0
	}
	switch {
	case !mayOnlyLook(operation):
		t.looks, t.repeats = 0, 0
	case slices.Contains(t.seen[:min(t.looks, len(t.seen))], object):
		t.repeats++
	default:
		t.seen[t.looks%len(t.seen)] = object
		t.looks, t.repeats = t.looks+1, 0
	}
	return t.repeats >= MaxRepeats
}

// mayOnlyLook reports whether an operation has no effect if it is repeated with no Cell changing meanwhile.
func mayOnlyLook(operation string) bool {
	switch operation {
	case "State", "Chan.Len", "Semaphore.Available", "Future.Done":
		return true
	}
	return strings.HasPrefix(operation, "Cell.") || strings.HasSuffix(operation, ".TryLock")
}

// CellChanged says that the calling thread has changed a Cell, which may end another's waiting loop.
func (s *Session) CellChanged() {
	core.Hidden(func() {
		s.changes++
		s.running().idleness = 0
	})
}

// pause is a Point on a thread's own stack. The thread only goes home if it is not the one chosen.
func (s *Session) pause(t *core.TCB, kind Kind, operation string, object any) {
	if s.chosen = s.decide(t.Thread, kind, operation, object); s.chosen != t.Thread {
		t.GoHome(core.ByTick)
	}
}

// pass moves the clock. Those whose deadline is exactly then stay in the heap, so that they can come in any order.
func (s *Session) pass(until int64) {
	s.clock = max(s.clock, min(until, wait.Never-1))
	s.Expire(s.clock-1, func(*core.Thread) {})
}

// timeOut ends the wait of t at its deadline.
func (s *Session) timeOut(t *core.TCB) {
	s.pass(s.DeadlineOf(t))
	s.ExpireOne(t)
	s.timedAt = s.turns
}

// decide returns the thread to run, or nil if the run is over.
func (s *Session) decide(current *core.Thread, kind Kind, operation string, object any) *core.Thread {
	if s.err != nil || s.outside.Load() || s.finished() {
		return nil
	}
	s.turns++
	s.noteCallbacks(current)
	s.contexts.Poll(func(*core.Thread) {})
	self := &s.threads[current.ID-1]
	switch kind {
	case Yielded:
		self.yieldedAt, self.idleness, self.looks, self.repeats = s.turns, self.idleness+yieldIdleness, 0, 0
	case Spun:
		self.yieldedAt, self.idleness = s.turns, self.idleness+spinIdleness
	case Blocked:
		self.idleness = 0
		s.pass(s.clock) // its deadline may have gone by
	}
	p := &s.point
	p.Thread, p.Threads, p.Kind, p.Operation, p.Object = current.ID, len(s.threads), kind, operation, object
	p.Repeats, p.Changes, p.Done = self.repeats, s.changes, operation == "Go" || operation == "Restore"
	p.Delta, self.delta = self.delta, 0
	s.offer(p, self)
	i := s.driver.Choose(p)
	if len(p.Choices) == 0 {
		return nil
	}
	if i < 0 {
		s.err = ErrAborted
		return nil
	}
	next := &s.threads[p.Choices[i].Thread-1]
	if p.Choices[i].Timeout && !s.outside.Load() {
		s.timeOut(next.TCB)
	}
	next.ranAt, next.yieldedAt = s.turns, 0
	return next.Thread
}

// noteCallbacks keeps track of the callbacks from C that the thread which has just run has entered or left. All threads
// have one OS thread, on which those must return in the reverse of the order in which they began.
func (s *Session) noteCallbacks(current *core.Thread) {
	open := gort.Callbacks() - s.floor
	if open == len(s.callers) {
		return
	}
	s.calledBack = true
	for len(s.callers) < open {
		s.callers = append(s.callers, current)
	}
	s.callers = s.callers[:open]
	for _, t := range s.callers {
		s.threads[t.ID-1].buried = t != s.callers[open-1]
	}
}

// offer fills in the choices. Within the free ones, and within the rest, the runnable threads come in order of
// number starting from the current one, and then the timed waiters.
func (s *Session) offer(p *Point, self *record) {
	free, costly := p.Choices[:0], s.costly[:0]
	var oldest uint64
	var timePasses bool
	switch masked := self.TCB != nil && self.TCB.MaskedByProgram(); {
	case s.MasksExclude() && (p.Kind == Before && (masked || self.Extra().Unpreemptible) || p.Kind == Spun && masked):
		p.Choices, p.Free = append(free, Choice{Thread: self.ID}), 1
		return
	case p.Kind == Before:
		free = append(free, Choice{Thread: self.ID})
	default:
		oldest, timePasses = s.survey()
	}
	for n, i := 0, int(self.ID); n < len(s.threads); n, i = n+1, i+1 {
		if i == len(s.threads) {
			i = 0
		}
		switch t := &s.threads[i]; {
		case !t.runnable():
		case p.Kind != Before && !timePasses && t.yieldedAt <= oldest:
			free = append(free, Choice{Thread: t.ID})
		case t != self || p.Kind == Yielded: // to spin again at once would change nothing
			costly = append(costly, Choice{Thread: t.ID})
		}
	}
	if s.NextTimer() != wait.Never {
		for i := range s.threads {
			switch t := &s.threads[i]; {
			case t.State() != core.Blocked || t.TCB.Timer == 0 || t.buried:
			case timePasses && s.DeadlineOf(t.TCB) == s.NextTimer():
				free = append(free, Choice{Thread: t.ID, Timeout: true})
			default:
				costly = append(costly, Choice{Thread: t.ID, Timeout: true})
			}
		}
	}
	p.Choices, p.Free, s.costly = append(free, costly...), len(free), costly
}

// survey returns the last turn since which every runnable thread has run or yielded, and whether they have
// nothing better to do than to let a timer fire.
func (s *Session) survey() (oldest uint64, timePasses bool) {
	oldest, timePasses = s.turns, s.NextTimer() != wait.Never
	for i := range s.threads {
		if t := &s.threads[i]; t.runnable() {
			oldest = min(oldest, max(t.ranAt, t.yieldedAt))
			timePasses = timePasses && t.idleness >= idle && t.yieldedAt > s.timedAt
		}
	}
	return oldest, timePasses
}

func (t *record) runnable() bool { return t.State() <= core.Running && !t.buried }
