package uthread

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A Runtime is a set of CPUs and the threads that run on them. Any number can exist at once.
type Runtime struct {
	// Fixed by Start.
	cfg      Config
	engine   engine
	stealer  *stealer  // the engine, if it is one
	searcher *searcher // likewise
	cpus     []*cpu    // a simulation has one, whatever it pretends
	epoch    int64
	procs    int
	detour   bool // no switch may bypass the engine
	ranked   bool
	done     chan struct{} // closed when the threads have stopped

	_         [64]byte
	sleepers  atomic.Int32
	searchers atomic.Int32
	_         [64]byte

	live     atomic.Int64 // threads that are not daemons, the CPUs' credit, and 1 until Stop
	ids      atomic.Uint64
	external atomic.Int64 // waits that something outside the runtime will end
	strays   atomic.Int64
	handOffs atomic.Uint64
	closed   atomic.Bool // Stop has been called
	stopping atomic.Bool // no more threads are dispatched
	down     atomic.Bool // no CPU has or will have a carrier
	fenced   atomic.Bool // every carrier fences for itself
	timers   timers
	duties   duties
	monitor  monitor

	traceLock      gort.Lock
	warnedOfTimer  atomic.Bool
	warnedOfBubble atomic.Bool
	keys           [3]uint64 // addresses for the race detector
	gate           gort.Lock // keeps Runtime.Go and the last sweep of threads apart
	inspection     gort.Lock // held while suspended stacks are read or freed

	mu        gort.Lock // guards the rest
	tasks     []*task
	carriers  []*carrier
	spares    []*carrier
	failures  map[*Thread]error  // that nobody has joined
	cause     error              // why it stopped early
	ticks     uint64             // of carriers that have ended
	executors map[*Executor]bool // that have not ended
	onStop    []func()
}

func (r *Runtime) exitKey() unsafe.Pointer  { return unsafe.Pointer(&r.keys[0]) }
func (r *Runtime) guardKey() unsafe.Pointer { return unsafe.Pointer(&r.keys[1]) }
func (r *Runtime) startKey() unsafe.Pointer { return unsafe.Pointer(&r.keys[2]) }

var errNotStarted = errors.New("uthread: use of a Runtime that was not made by Start")

// Run starts a runtime, runs main in its first thread, and returns when every thread but the daemons has
// ended. The error joins the panics that nobody joined, and whatever stopped the runtime early, such as
// ErrDeadlock.
func Run(cfg Config, main func()) error {
	if main == nil {
		return errors.New("uthread: Run with a nil function")
	}
	r, err := Start(cfg)
	if err != nil {
		return err
	}
	r.Go(main, WithName("main"))
	return r.Stop(context.Background())
}

// Start starts a runtime with no threads. It uses no CPU time while it has nothing to run.
// Call Stop to free it.
func Start(cfg Config) (r *Runtime, err error) {
	if t := taskOf(tick.Current()); t != nil && t.searched() {
		// An error might be ignored, and the search would then pass without having run anything.
		panic(errors.New("uthread: Run or Start inside a search; the searched program is already in a thread"))
	}
	if r, err = newRuntime(cfg); err != nil {
		return nil, err
	}
	Blocking(func() { err = r.launch() })
	if err != nil {
		return nil, err
	}
	return r, nil
}

func newRuntime(cfg Config) (*Runtime, error) {
	cfg, err := cfg.withDefaults()
	if err == nil {
		err = tick.Bind()
	}
	if err != nil {
		return nil, err
	}
	r := &Runtime{cfg: cfg, procs: runtime.GOMAXPROCS(0), done: make(chan struct{}), failures: map[*Thread]error{}}
	r.live.Store(1)
	r.timers.first.Store(wait.Never)
	r.monitor.rt = r

	cores, n := []int{-1}, cfg.CPUs
	if cfg.BindCores {
		if cores, err = allowedCores(); err != nil {
			return nil, err
		}
	}
	if cfg.Virtual {
		n = 1
	}
	for i := range n {
		r.cpus = append(r.cpus, &cpu{rt: r, index: i, core: cores[i%len(cores)]})
	}

	switch {
	case cfg.Virtual:
		r.engine, err = newSimulation(r)
	case reflect.TypeOf(cfg.Policy) == reflect.TypeOf(policy.RoundRobin()):
		r.stealer = &stealer{rt: r, sightings: make([]progress, n)}
		r.engine = r.stealer
		for _, c := range r.cpus {
			c.seenDrained = make([]uint32, n)
		}
	default:
		r.engine, err = newShared(r)
	}
	if err != nil {
		return nil, err
	}
	r.epoch = r.engine.now()
	r.detour = r.stealer == nil || cfg.Tracer != nil
	return r, nil
}

// launch starts the carriers and the monitor.
func (r *Runtime) launch() (err error) {
	race.Release(r.startKey())
	race.Hide()
	r.fenced.Store(!fence.LightSuffices())
	defer race.Show()
	started := make(chan error, len(r.cpus))
	s := tick.Enter()
	for _, c := range r.cpus {
		r.mu.Lock()
		k := r.newCarrier(started)
		r.mu.Unlock()
		k.post(handover{cpu: c})
	}
	s.Leave()
	race.Go(r.monitor.run)
	for range r.cpus {
		if failure := <-started; failure != nil {
			err = fmt.Errorf("uthread: starting a carrier: %w", failure)
		}
	}
	if err != nil {
		r.stop(nil)
		<-r.done
	}
	return err
}

// Go starts fn in a new thread of r, from any thread or goroutine. After Stop has been called only r's own
// threads may do so; for anyone else the thread never runs, and joining it returns ErrStopped.
func (r *Runtime) Go(fn func(), opts ...Option) *Thread {
	if t := taskOf(tick.Current()); t != nil && t.rt == r {
		return Go(fn, opts...)
	}
	if r.engine == nil {
		panic(errNotStarted)
	}
	t, _ := r.newThread(fn, opts)
	s := tick.Enter()
	defer s.Leave()
	t.id = r.ids.Add(1)
	t.inherit()
	r.gate.Lock()
	defer r.gate.Unlock()
	if r.closed.Load() || r.stopping.Load() {
		r.drop(t, ErrStopped)
		return t
	}
	if !t.daemon {
		r.live.Add(1)
	}
	r.start(t, nil)
	return t
}

// start makes a new thread runnable, if the engine admits it. The thread is counted in live.
func (r *Runtime) start(t *Thread, k *carrier) {
	if s := t.extra; s != nil && s.periodic != nil {
		s.release = r.since(r.engine.now())
	}
	err := r.engine.admit(t)
	if err == nil && k != nil && r.stopping.Load() {
		r.drop(t, ErrStopped)
		k.Attention.Or(stopping | tick.Pending) // stop may not have got this far, and the parent must not outlive the child
		return
	}
	if err == nil {
		r.engine.ready(t, policy.Created, k)
		return
	}
	err = &report{err, "", "uthread: " + t.label() + " was not admitted: "}
	r.failed(t, err)
	r.drop(t, err)
	if !t.daemon {
		r.release(1)
	}
}

// drop ends a thread that is not running, and never will again.
func (r *Runtime) drop(t *Thread, err error) {
	t.settings().race.End(r.exitKey())
	t.markDead(tick.Section{}, err)
}

// release takes n off the live count.
func (r *Runtime) release(n int64) {
	if r.live.Add(-n) == 0 {
		r.stop(nil)
	}
}

// failed notes a thread's failure, which Stop returns unless somebody joins the thread.
func (r *Runtime) failed(t *Thread, err error) {
	r.mu.Lock()
	r.failures[t] = err
	r.mu.Unlock()
}

func (r *Runtime) observed(t *Thread) {
	r.mu.Lock()
	delete(r.failures, t)
	r.mu.Unlock()
}

// stopGrace is how long Stop waits, after its context is done, for running threads to be stopped.
const stopGrace = 100 * time.Millisecond

// Stop waits for every thread but the daemons to end, frees the runtime, and returns what Run would.
//
// If ctx is done first, the remaining threads are dropped where they stand, as daemons are, and the error
// matches the context's. A thread that is masked, or blocked in Go or the kernel, cannot be stopped there: it
// goes on until it next calls weft or takes a tick. Stop may be called again, but not from r's own threads.
func (r *Runtime) Stop(ctx context.Context) (err error) {
	if r.engine == nil {
		return errNotStarted
	}
	if t := taskOf(tick.Current()); t != nil && t.rt == r {
		return errors.New("uthread: Stop in " + t.thread.String() + " would wait for that thread itself")
	}
	r.close()
	Blocking(func() {
		select {
		case <-r.done:
			return
		case <-ctx.Done():
		}
		r.abort(fmt.Errorf("uthread: Stop dropped the threads that had not ended: %w", ctx.Err()))
		grace := time.NewTimer(stopGrace)
		defer grace.Stop()
		select {
		case <-r.done:
		case <-grace.C:
		}
	})
	race.Acquire(r.exitKey())
	return r.result()
}

// close lets the runtime stop when its last thread ends.
func (r *Runtime) close() {
	defer tick.Enter().Leave()
	r.gate.Lock()
	already := r.closed.Load()
	if !already { // in this order, or a runtime with no threads left would look deadlocked
		r.release(1)
		r.closed.Store(true)
	}
	r.gate.Unlock()
	if !already {
		r.monitor.wake() // its threads may be deadlocked, now that no more can come
		r.cpus[0].ring()
	}
}
