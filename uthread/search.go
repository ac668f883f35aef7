package uthread

import (
	"cmp"
	"errors"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/search"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A searcher is the engine of package explore, and its search.Session. It has no policy, monitor or OS thread
// of its own: the goroutine that opened it is the carrier, and every decision is left to choose.
//
// This file starts and ends runs. What happens between is in search_steps.go.
type searcher struct {
	rt    *Runtime
	k     carrier
	owner any
	body  func()            // runBody, bound once
	sites map[uint64]string // by a hash of the stack

	// Of the present run.
	choose   func(*search.Point) int
	clock    int64
	turns    uint64     // choices made
	timedAt  uint64     // the last turn that went to a timeout
	changes  uint64     // of Cells
	threads  []searched // by ID, from 1
	point    search.Point
	costly   []search.Choice // room to sort the choices in
	chosen   *Thread         // by a thread that then came home; nil if the run is over
	err      error           // what ends the run early
	outside  atomic.Bool
	dropping atomic.Bool
	watches  contextWatches
	callers  []*Thread // the thread that each open callback from C belongs to, outermost first
	floor    int       // the callbacks that the search itself is inside
	touched  []any     // what the run has operated on
}

func init() {
	search.Open = openSearch
	search.Current = func() search.Session {
		race.Hide()
		defer race.Show()
		if t := taskOf(tick.Current()); t != nil && t.searched() {
			return t.rt.searcher
		}
		return nil
	}
}

//go:norace
func (t *task) searched() bool { return t.rt.searcher != nil }

func openSearch() (search.Session, error) {
	if tick.Current() != nil {
		return nil, errors.New("a search must be started on an ordinary goroutine, not in a thread or coroutine")
	}
	r, err := newRuntime(Config{CPUs: 1, Virtual: true})
	if err != nil {
		return nil, err
	}
	e := &searcher{rt: r, sites: map[uint64]string{}}
	e.body = e.runBody
	r.engine, r.searcher = e, e
	defer tick.Enter().Leave()
	k := &e.k
	k.rt, k.cpu, k.Server, k.GuardKey = r, r.cpus[0], k, r.guardKey()
	k.CarryUnlocked()
	k.Reload(new(tick.Registers), nil, &k.home)
	k.home.Register()
	k.home.Host()
	wait.Searches.Add(1)
	return e, nil
}

func (e *searcher) Close() {
	defer tick.Enter().Leave()
	wait.Searches.Add(-1)
	e.rt.stopping.Store(true)
	for _, t := range e.rt.listTasks() {
		e.rt.freeTask(t)
	}
	e.k.home.Unregister()
	e.rt.announce()
}

func (e *searcher) SetOwner(owner any)        { e.owner = owner }
func (e *searcher) Owner() any                { return e.owner }
func (e *searcher) Name(thread uint64) string { return e.threads[thread-1].settings().name }
func (e *searcher) Stack() string             { return carrierStacks()[e.k.GoroutineID()] }

func (e *searcher) Site() string {
	var pcs []uintptr
	if tick.Current() != nil {
		pcs = callers()
	} else if t := e.threads[e.point.Thread-1].task; t != nil {
		pcs = t.Callers(maxFrames)
	}
	var hash uint64
	for _, pc := range pcs {
		hash = (hash ^ hash>>32 ^ uint64(pc)) * 0x9e3779b97f4a7c15
	}
	site, known := e.sites[hash]
	if !known {
		site = wait.Site(pcs)
		e.sites[hash] = site
	}
	return site
}

func callers() []uintptr {
	var pcs [maxFrames]uintptr
	return slices.Clone(pcs[:runtime.Callers(2, pcs[:])])
}

func (e *searcher) Run(program func(), choose func(*search.Point) int) (err error) {
	r, k := e.rt, &e.k
	next, _ := r.newThread(program, []Option{WithName("main")})
	race.Hide()
	e.choose, e.clock, e.turns, e.timedAt, e.changes = choose, simulatedEpoch, 0, 0, 0
	r.ids.Store(1)
	r.live.Store(2) // the runtime itself never ends
	e.ready(next, policy.Created, k)
	next.inherit()
	habits := gort.TakeHabits()
	e.floor = gort.Callbacks()

	for next != nil {
		next.setState(Running)
		t := k.prepare(next)
		if !slices.Contains(e.callers, next) {
			t.RebaseCoroutines()
		}
		t = k.dispatch(t)
		prev := t.thread
		if k.why == ended {
			k.bury(t)
		}
		if k.current, next = nil, nil; r.live.Load() > 1 {
			next = e.reschedule(k, prev, k.why)
		}
	}
	err = e.verdict()
	e.cleanUp(err != nil)
	habits.Restore()
	race.Show()
	race.Acquire(r.exitKey())
	return err
}

// verdict says how a run has ended.
func (e *searcher) verdict() error {
	r := e.rt
	if e.err == nil && r.live.Load() > 1 { // no context was done when the last thread blocked
		e.watches.poll(func(*Thread) { e.outside.Store(true) })
	}
	switch {
	case e.err != nil && !errors.Is(e.err, search.ErrAborted):
		return e.err
	case e.outside.Load():
		return search.ErrOutside
	case len(r.failures) > 0: // of an executor's tasks
		first := slices.MinFunc(slices.Collect(maps.Keys(r.failures)), func(a, b *Thread) int { return cmp.Compare(a.id, b.id) })
		if p := (*PanicError)(nil); errors.As(r.failures[first], &p) {
			return &search.Fault{Thread: p.Thread.id, Err: p}
		}
		return r.failures[first]
	case r.live.Load() == 1:
		return nil
	}
	for _, t := range e.callers {
		if last := e.callers[len(e.callers)-1]; t != last && (t.loadState() != Blocked || t.task.timer != 0) && e.err == nil {
			return errors.New("uthread: " + t.label() + " cannot go on until " + last.label() + " returns from a callback from C, " +
				"and that one waits: in a search all threads share one C stack")
		}
	}
	cycle := findCycle(r.listTasks())
	if cycle == nil && e.err != nil { // with a cycle, the threads that kept going are beside the point
		return e.err
	}
	err := r.deadlockError(cycle)
	if cycle == nil && e.watches.any() {
		err = &report{err: err, suffix: "\n  (a context's deadline is in real time, and a search does not wait for it)"}
	}
	return err
}

// runBody stands in for the function of every thread, so that a failure ends the run at once.
func (e *searcher) runBody() {
	race.Hide()
	fn := e.threads[Self().id-1].fn
	race.Show()
	returned := false
	defer func() {
		if returned {
			return
		}
		if value := recover(); value != nil {
			e.Fail(newPanicError(Self(), value))
		} else if slices.ContainsFunc(callers(), endsTest) {
			e.Fail(search.ErrTestEnded)
		}
	}()
	fn()
	returned = true
}

func endsTest(pc uintptr) bool {
	return calls(pc, "testing.(*common).FailNow") || calls(pc, "testing.(*common).SkipNow")
}

// calls reports whether a return address is in a function whose name has some prefix.
func calls(pc uintptr, prefix string) bool {
	frame, _ := runtime.CallersFrames([]uintptr{pc}).Next()
	return strings.HasPrefix(frame.Function, prefix)
}

func (e *searcher) Fail(err error) {
	defer tick.Enter().Leave()
	if e.err != nil {
		return
	}
	fault := &search.Fault{Thread: Self().id, Err: err}
	for _, pc := range callers() {
		site := wait.Site([]uintptr{pc})
		if site != "" && !calls(pc, "github.com/stretchr/testify/") {
			fault.Sites = append(fault.Sites, site)
		}
	}
	e.err = fault
}

// cleanUp drops the threads that are left.
func (e *searcher) cleanUp(failed bool) {
	r := e.rt
	gort.AbandonCallbacks(e.floor)
	var started []*task
	for _, s := range e.threads {
		if s.loadState() == Dead {
			continue
		}
		failed = true
		e.dropping.Store(true)
		if t := s.task; t != nil {
			started = append(started, t)
		} else {
			r.drop(s.Thread, ErrStopped)
		}
	}
	r.dropTasks(started)
	if failed {
		for _, object := range e.touched {
			unjam(object)
		}
		clear(r.failures)
		e.dropping.Store(false)
		e.outside.Store(false)
		r.external.Store(0)
	}
	clear(e.threads)
	clear(e.touched)
	e.threads, e.touched, e.watches, e.chosen, e.err, e.point.Object = e.threads[:0], e.touched[:0], contextWatches{}, nil, nil, nil
	e.callers = nil
}

// unjam frees a lock, WaitGroup or Once that a dropped thread may have been using, since it may outlive the run.
func unjam(object any) {
	switch object := object.(type) {
	case sync.Locker, interface{ Done() }:
	case interface {
		DoTimeout(func(), time.Duration) bool
	}:
		if unused := false; object.DoTimeout(func() { unused = true }, 0) && !unused {
			return
		}
	default:
		return
	}
	reflect.ValueOf(object).Elem().SetZero()
}

func (e *searcher) ready(t *Thread, why policy.Reason, k *carrier) {
	switch {
	case k == nil:
		if why == policy.Created {
			e.rt.drop(t, ErrStopped)
		}
		if !e.dropping.Load() {
			e.outside.Store(true)
		}
	case why == policy.Created:
		e.threads = append(e.threads, searched{Thread: t, fn: t.fn, ranAt: e.turns})
		t.id, t.fn = uint64(len(e.threads)), e.body
		if k.current != nil { // Go has its Point here, where the child is one of the choices
			e.step(k.current, "Go", t)
		}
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
