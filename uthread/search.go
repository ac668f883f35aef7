package uthread

import (
	"errors"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/search"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A searcher is the engine of package explore, and its search.Session. It has no policy, monitor or OS thread
// of its own: the goroutine that opened it is the carrier, and every decision is left to choose.
type searcher struct {
	rt       *Runtime
	k        carrier
	clock    int64
	turns    uint64     // choices made
	threads  []searched // by ID, from 1
	choose   func(*search.Point) int
	point    search.Point
	chosen   *Thread // by a thread that then came home; nil after an abort
	aborted  bool
	dropping bool
	outside  atomic.Bool
	watches  contextWatches
	touched  []any // what the run has operated on
}

// searched is what a searcher knows of a thread.
type searched struct {
	*Thread
	ranAt     uint64 // the last turn that it was given
	yieldedAt uint64 // it may not run until every runnable thread has run since this turn
	yields    int    // since it last blocked
}

const (
	freeYields = 1 // a thread's first Yield may be a courtesy and not a wait, so it may go straight on
	idleYields = 8 // after this many, it is taken to be waiting for time to pass
)

func init() {
	search.Open = openSearch
	wait.Scheduler.Step = func(w *wait.Thread, operation string, object any) {
		if t := asTask(w); t.Masks == 0 && t.searched() {
			t.rt.searcher.step(t, search.Before, operation, object)
		}
	}
	wait.Scheduler.Spin = func(w *wait.Thread) {
		if t := asTask(w); t.searched() {
			t.rt.searcher.spin(t)
		} else {
			t.simulateWork(spinCost)
		}
	}
}

func (t *task) searched() bool { return t.rt.searcher != nil }

func openSearch() (search.Session, error) {
	if gort.Current() != nil {
		return nil, errors.New("a search must be started on an ordinary goroutine, not in a thread or coroutine")
	}
	r, err := newRuntime(Config{CPUs: 1, Virtual: true})
	if err != nil {
		return nil, err
	}
	defer gort.Enter().Leave()
	e := &searcher{rt: r}
	r.engine, r.searcher = e, e
	k := &e.k
	k.rt, k.cpu, k.Server, k.GuardKey = r, r.cpus[0], k, r.guardKey()
	k.CarryUnlocked()
	k.Reload(new(gort.Registers), nil, &k.home)
	k.home.Register()
	k.home.Host()
	wait.Searches.Add(1)
	return e, nil
}

func (e *searcher) Close() {
	defer gort.Enter().Leave()
	wait.Searches.Add(-1)
	e.rt.stopping.Store(true)
	for _, t := range e.rt.listTasks() {
		e.rt.freeTask(t)
	}
	e.k.home.Release()
}

func (e *searcher) Name(thread uint64) string {
	if thread-1 >= uint64(len(e.threads)) {
		return ""
	}
	gort.RaceHide()
	defer gort.RaceShow()
	return e.threads[thread-1].settings().name
}

func (e *searcher) Site() string {
	if gort.Current() != nil {
		pcs := make([]uintptr, maxFrames)
		return wait.Site(pcs[:runtime.Callers(1, pcs)])
	}
	if t := e.threads[e.point.Thread-1].task; t != nil {
		return wait.Site(t.Callers(maxFrames))
	}
	return ""
}

func (e *searcher) Run(program func(), choose func(*search.Point) int) (err error) {
	r, k := e.rt, &e.k
	next, _ := r.newThread(program, []Option{WithName("main")})
	gort.RaceHide()
	clear(e.threads)
	e.threads, e.choose, e.clock, e.turns, e.aborted = e.threads[:0], choose, simulatedEpoch, 0, false
	next.id = 1
	r.ids.Store(1)
	r.live.Store(2) // the runtime itself never ends
	e.ready(next, policy.Created, k)

	for next != nil {
		next.setState(Running)
		t := k.dispatch(k.prepare(next))
		prev := t.thread
		if k.why == ended {
			k.bury(t)
		}
		k.current = nil
		if next, err = nil, e.failure(); err == nil && r.live.Load() > 1 {
			if next = e.reschedule(k, prev, k.why); next == nil {
				if err = e.failure(); err == nil {
					err = r.deadlockError(findCycle(r.listTasks()))
				}
			}
		}
	}
	e.cleanUp()
	gort.RaceShow()
	gort.RaceAcquire(r.exitKey())
	return err
}

func (e *searcher) failure() error {
	for _, err := range e.rt.failures {
		return err
	}
	switch {
	case e.aborted:
		return search.ErrAborted
	case e.outside.Load():
		return search.ErrOutside
	}
	return nil
}

// cleanUp drops the threads that are left. Package-level locks outlive a run, so any that they, or a thread
// that panicked, may have been using are made free.
func (e *searcher) cleanUp() {
	r := e.rt
	unfinished := len(r.failures) > 0
	e.dropping = true
	for _, s := range e.threads {
		if s.loadState() == Dead {
			continue
		}
		unfinished = true
		if t := s.task; t != nil {
			r.dropTask(t)
			r.freeTask(t)
		} else {
			r.drop(s.Thread, ErrStopped)
		}
	}
	e.dropping = false
	if unfinished {
		for _, object := range e.touched {
			switch object.(type) {
			case sync.Locker, interface{ Done() }:
				reflect.ValueOf(object).Elem().SetZero()
			}
		}
	}
	clear(r.failures)
	clear(e.touched)
	e.touched, e.watches, e.chosen = e.touched[:0], nil, nil
	e.outside.Store(false)
	r.external.Store(0)
}

// step is a Point on a thread's own stack. The thread only goes home if it is not the one chosen.
func (e *searcher) step(t *task, kind search.Kind, operation string, object any) {
	t.enter()
	if n := len(e.touched); object != nil && !slices.Contains(e.touched[max(n-4, 0):], object) {
		e.touched = append(e.touched, object)
	}
	if e.chosen = e.decide(t.thread, kind, operation, object); e.chosen != t.thread {
		k := t.carrier()
		k.lock()
		t.goHome(k, ticked)
	}
	t.leave()
}

func (e *searcher) spin(t *task) {
	t.enter()
	s := &e.threads[t.thread.id-1]
	s.yields = max(s.yields, freeYields)
	t.leave()
	e.step(t, search.Yielded, "spin", nil)
}

// work lets time pass, and wakes the sleepers that it overtakes.
func (e *searcher) work(t *task, d time.Duration) {
	t.enter()
	t.thread.cpuTime += int64(d)
	e.pass(wait.Later(e.clock, d))
	t.leave()
}

func (e *searcher) pass(until int64) {
	e.clock = max(e.clock, until)
	for e.rt.timers.expire(e.clock) != nil {
	}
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

// decide returns the thread to run. It returns nil if there is none, or if choose aborts.
func (e *searcher) decide(current *Thread, kind search.Kind, operation string, object any) *Thread {
	e.turns++
	e.pass(e.clock)
	e.watches.poll(func(*Thread) {})
	self := &e.threads[current.id-1]
	switch kind {
	case search.Yielded:
		if self.yields++; self.yields > freeYields {
			self.yieldedAt = e.turns
		}
	case search.Blocked:
		self.yields = 0
	}
	p := &e.point
	p.Thread, p.Kind, p.Operation, p.Object = current.id, kind, operation, object
	if operation == "spin" && current.task.Masks > 1 { // on one CPU, that is for ever
		p.Choices = append(p.Choices[:0], search.Choice{Thread: current.id})
	} else if p.Choices = e.choices(p.Choices[:0], self, kind); len(p.Choices) == 0 {
		return nil
	}
	i := e.choose(p)
	if e.aborted = i < 0; e.aborted {
		return nil
	}
	next := &e.threads[p.Choices[i].Thread-1]
	if p.Choices[i].Timeout {
		e.pass(e.rt.timers.deadlineOf(next.task))
	}
	next.ranAt, next.yieldedAt = e.turns, 0
	return next.Thread
}

// choices lists the current thread, the other runnable ones in turn after it, and then the timed waiters.
func (e *searcher) choices(list []search.Choice, self *searched, kind search.Kind) []search.Choice {
	oldest, idling := e.turns, true
	for i := range e.threads {
		if s := &e.threads[i]; s.runnable() {
			oldest, idling = min(oldest, max(s.ranAt, s.yieldedAt)), idling && s.yields >= idleYields
		}
	}
	timers, first := e.rt.timers.earliest(), int(self.id-1)
	if kind != search.Before {
		first++
	}
	if !idling || timers == wait.Never || kind == search.Before {
		for i := range e.threads {
			if s := &e.threads[(first+i)%len(e.threads)]; s.runnable() && s.yieldedAt <= oldest {
				list = append(list, search.Choice{Thread: s.id, Preemption: kind == search.Before && s != self})
			}
		}
	}
	if timers == wait.Never {
		return list
	}
	idle := len(list) == 0
	for _, earliest := range [...]bool{true, false} {
		for i := range e.threads {
			s := &e.threads[i]
			if s.loadState() == Blocked && s.task.timer != 0 && (e.rt.timers.deadlineOf(s.task) == timers) == earliest {
				list = append(list, search.Choice{Thread: s.id, Timeout: true, Preemption: !idle || !earliest})
			}
		}
	}
	return list
}

func (s *searched) runnable() bool { return s.loadState() <= Running }

func (e *searcher) ready(t *Thread, why policy.Reason, k *carrier) {
	switch {
	case k == nil:
		if !e.dropping {
			e.outside.Store(true)
		}
	case why == policy.Created:
		e.threads = append(e.threads, searched{Thread: t, ranAt: e.turns})
	default: // a wait that is granted has no more use for its deadline
		e.rt.timers.remove(t.task)
	}
}

func (e *searcher) blocking(_ *carrier, t *Thread, limit *wait.Limit) { e.watches.add(t.task, limit) }

func (e *searcher) now() int64                        { return e.clock }
func (*searcher) times(t *Thread) (ran, waited int64) { return t.cpuTime, 0 }
func (*searcher) idleUntil() int64                    { return wait.Never }
func (*searcher) admit(*Thread) error                 { return nil }
func (*searcher) ending(*carrier, *Thread)            {}
func (*searcher) changed(*Thread, *carrier)           {}

func (e *searcher) unstarted(visit func(*Thread)) {
	for _, s := range e.threads {
		if s.loadState() == Nascent {
			visit(s.Thread)
		}
	}
}
