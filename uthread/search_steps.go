package uthread

import (
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/search"
	"github.com/weft/weft/internal/wait"
)

// The points of a search, and the choices at each. Recorded schedules depend on every detail of this file.

// searched is what a searcher knows of a thread.
type searched struct {
	*Thread
	fn        func()
	ranAt     uint64 // the last turn that it was given
	yieldedAt uint64 // it is out of turn until every runnable thread has run since this one; 0 once it has run
	buried    bool   // its C frames lie beneath another thread's, so it must not run
	idleness  int    // grows as it yields, until it blocks or changes a Cell

	// A loop that only looks.
	seen    [4]any // what it has looked at lately
	looks   int    // entries made in seen
	repeats int
	changes uint64 // the searcher's, when the loop began
}

// When every runnable thread has this much idleness they are taken to be waiting for time to pass. A spin is
// certainly a wait, and a Yield may be a courtesy.
const (
	idle          = 32
	yieldIdleness = 1
	spinIdleness  = 8
)

func init() {
	wait.Scheduler.Step = func(w *wait.Thread, operation string, object any) {
		if t := asTask(w); t.searched() {
			t.enter()
			t.rt.searcher.step(t, operation, object)
			t.leave()
		}
	}
	wait.Scheduler.Spin = func(w *wait.Thread) {
		if t := asTask(w); t.searched() {
			t.enter()
			t.rt.searcher.pause(t, search.Spun, "spin", nil)
			t.leave()
		} else {
			t.simulateWork(spinCost)
		}
	}
}

func (e *searcher) step(t *task, operation string, object any) {
	if n := len(e.touched); object != nil && (n == 0 || e.touched[n-1] != object) {
		e.touched = append(e.touched, object)
	}
	if e.threads[t.thread.id-1].loops(operation, object, e.changes) {
		e.pause(t, search.Spun, "spin", nil)
	}
	e.pause(t, search.Before, operation, object)
}

// loops notes an operation, and reports whether s seems to be in a waiting loop that does not say so.
func (s *searched) loops(operation string, object any, changes uint64) bool {
	if s.changes != changes {
		s.changes, s.looks, s.repeats = changes, 0, 0
	}
	switch {
	case !mayOnlyLook(operation):
		s.looks, s.repeats = 0, 0
	case slices.Contains(s.seen[:min(s.looks, len(s.seen))], object):
		s.repeats++
	default:
		s.seen[s.looks%len(s.seen)] = object
		s.looks, s.repeats = s.looks+1, 0
	}
	return s.repeats >= search.MaxRepeats
}

// mayOnlyLook reports whether an operation has no effect if it is repeated with no Cell changing meanwhile.
func mayOnlyLook(operation string) bool {
	switch operation {
	case "State", "Chan.Len", "Semaphore.Available", "Future.Done":
		return true
	}
	return strings.HasPrefix(operation, "Cell.") || strings.HasSuffix(operation, ".TryLock")
}

func (e *searcher) Changed() {
	race.Hide()
	e.changes++
	e.threads[Self().id-1].idleness = 0
	race.Show()
}

// pause is a Point on a thread's own stack. The thread only goes home if it is not the one chosen.
func (e *searcher) pause(t *task, kind search.Kind, operation string, object any) {
	if e.chosen = e.decide(t.thread, kind, operation, object); e.chosen != t.thread {
		k := t.carrier()
		k.lock()
		t.goHome(k, ticked)
	}
}

// work lets time pass, and wakes the sleepers that it overtakes.
func (e *searcher) work(t *task, d time.Duration) {
	t.enter()
	t.thread.cpuTime = wait.Later(t.thread.cpuTime, d)
	e.pass(wait.Later(e.clock, d))
	t.leave()
}

// pass moves the clock. Those whose deadline is exactly then stay in the heap, so that they can come in any order.
func (e *searcher) pass(until int64) {
	e.clock = max(e.clock, min(until, wait.Never-1))
	for e.rt.timers.expire(e.clock-1) != nil {
	}
}

// timeOut ends the wait of t at its deadline.
func (e *searcher) timeOut(t *task) {
	timers := &e.rt.timers
	e.pass(timers.deadlineOf(t))
	timers.lock.Lock()
	if t.timer != 0 {
		timers.expireAt(int(t.timer) - 1)
	}
	timers.lock.Unlock()
	e.timedAt = e.turns
}

func (e *searcher) reschedule(_ *carrier, prev *Thread, why cause) *Thread {
	next := e.chosen
	switch why {
	case yielded:
		next = e.decide(prev, search.Yielded, "Yield", nil)
	case blocked:
		next = e.decide(prev, search.Blocked, prev.task.Kind.String(), nil)
	case ended:
		next = e.decide(prev, search.Ended, "", nil)
	}
	if prev != next && prev.loadState() == Running {
		prev.setState(Runnable)
	}
	return next
}

// decide returns the thread to run, or nil if the run is over.
func (e *searcher) decide(current *Thread, kind search.Kind, operation string, object any) *Thread {
	if e.err != nil || e.outside.Load() || e.rt.live.Load() == 1 {
		return nil
	}
	e.turns++
	e.noteCallbacks(current)
	if len(e.watches.waits) > 0 {
		e.watches.poll(func(*Thread) {})
	}
	self := &e.threads[current.id-1]
	switch kind {
	case search.Yielded:
		self.yieldedAt, self.idleness, self.looks, self.repeats = e.turns, self.idleness+yieldIdleness, 0, 0
	case search.Spun:
		self.yieldedAt, self.idleness = e.turns, self.idleness+spinIdleness
	case search.Blocked:
		self.idleness = 0
		e.pass(e.clock) // its deadline may have gone by
	}
	p := &e.point
	p.Thread, p.Threads, p.Kind, p.Operation, p.Object = current.id, len(e.threads), kind, operation, object
	p.Repeats, p.Done = self.repeats, operation == "Go" || operation == "Restore"
	e.offer(p, self)
	i := e.choose(p)
	if len(p.Choices) == 0 {
		return nil
	}
	if i < 0 {
		e.err = search.ErrAborted
		return nil
	}
	next := &e.threads[p.Choices[i].Thread-1]
	if p.Choices[i].Timeout && !e.outside.Load() {
		e.timeOut(next.task)
	}
	next.ranAt, next.yieldedAt = e.turns, 0
	return next.Thread
}

// noteCallbacks keeps track of the callbacks from C that the thread which has just run has entered or left. All threads
// have one OS thread, on which those must return in the reverse of the order in which they began.
func (e *searcher) noteCallbacks(current *Thread) {
	open := gort.Callbacks() - e.floor
	if open == len(e.callers) {
		return
	}
	for len(e.callers) < open {
		e.callers = append(e.callers, current)
	}
	e.callers = e.callers[:open]
	for _, t := range e.callers {
		e.threads[t.id-1].buried = t != e.callers[open-1]
	}
}

// offer fills in the choices. Within the free ones, and within the rest, the runnable threads come in order of
// number starting from the current one, and then the timed waiters.
func (e *searcher) offer(p *search.Point, self *searched) {
	free, costly := p.Choices[:0], e.costly[:0]
	var oldest uint64
	var timePasses bool
	switch masked := self.task != nil && self.task.Masks > 1; {
	case p.Kind == search.Before && (masked || self.settings().unpreemptible), p.Kind == search.Spun && masked:
		p.Choices, p.Free = append(free, search.Choice{Thread: self.id}), 1
		return
	case p.Kind == search.Before:
		free = append(free, search.Choice{Thread: self.id})
	default:
		oldest, timePasses = e.survey()
	}
	for n, i := 0, int(self.id); n < len(e.threads); n, i = n+1, i+1 {
		if i == len(e.threads) {
			i = 0
		}
		switch s := &e.threads[i]; {
		case !s.runnable():
		case p.Kind != search.Before && !timePasses && s.yieldedAt <= oldest:
			free = append(free, search.Choice{Thread: s.id})
		case s != self || p.Kind == search.Yielded: // to spin again at once would change nothing
			costly = append(costly, search.Choice{Thread: s.id})
		}
	}
	if timers := &e.rt.timers; timers.earliest() != wait.Never {
		for i := range e.threads {
			switch s := &e.threads[i]; {
			case s.loadState() != Blocked || s.task.timer == 0 || s.buried:
			case timePasses && timers.deadlineOf(s.task) == timers.earliest():
				free = append(free, search.Choice{Thread: s.id, Timeout: true})
			default:
				costly = append(costly, search.Choice{Thread: s.id, Timeout: true})
			}
		}
	}
	p.Choices, p.Free, e.costly = append(free, costly...), len(free), costly
}

// survey returns the last turn since which every runnable thread has run or yielded, and whether they have
// nothing better to do than to let a timer fire.
func (e *searcher) survey() (oldest uint64, timePasses bool) {
	oldest, timePasses = e.turns, e.rt.timers.earliest() != wait.Never
	for i := range e.threads {
		if s := &e.threads[i]; s.runnable() {
			oldest = min(oldest, max(s.ranAt, s.yieldedAt))
			timePasses = timePasses && s.idleness >= idle && s.yieldedAt > e.timedAt
		}
	}
	return oldest, timePasses
}

func (s *searched) runnable() bool { return s.loadState() <= Running && !s.buried }
