package core

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/histogram"
	"github.com/weft/weft/internal/platform"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// Config is the part of a uthread.Config that the core and the engines need, checked and with its defaults filled in.
type Config struct {
	CPUs      int
	Quantum   time.Duration
	MaxSpares int
	Isolated  bool
	BindCores bool
	Traced    bool
	Noted     bool // the tracer takes Notes too

	SwitchCost, MigrationCost time.Duration
}

// NoPreemption is the quantum that never ends.
const NoPreemption time.Duration = -1

// Slice returns the length of a time slice, given a quantum that may be NoPreemption.
func Slice(quantum time.Duration) time.Duration {
	if quantum == NoPreemption {
		return policy.Forever
	}
	return quantum
}

// A Runtime is a set of CPUs and the threads that run on them. A uthread.Runtime is exactly this.
type Runtime struct {
	// Fixed by New.
	Config   Config
	Engine   Engine
	Virtual  Virtual // the engine, if it is that
	stealer  Stealer // likewise
	lender   Lender  // likewise
	observer Observer
	CPUs     []*CPU
	Epoch    int64     // the engine's clock at the start
	Number   uint64    // among the process's, if OnLaunch counts them
	Outside  wait.Duty // nil unless OnLaunch sets it; see HoldsClock
	procs    int
	borrowed bool          // see borrow.go
	done     chan struct{} // closed when the threads have stopped

	_        [64]byte
	sleeping atomic.Int32 // see idle.go
	lookouts atomic.Int32
	_        [64]byte

	live     atomic.Int64 // threads that are not daemons, the CPUs' credit, what Retain adds, and 1 until Close; see also lingerer
	ids      atomic.Uint64
	external atomic.Int64 // see AddExternal
	strays   atomic.Int64
	handOffs atomic.Uint64
	fenced   atomic.Bool // every carrier fences for itself; see lock.go
	polling  polling     // see source.go
	Duties   Duties
	feed     feed
	monitor  monitor

	// The stages of its end; see stop.go.
	closed   atomic.Bool
	stopping atomic.Bool
	down     atomic.Bool
	isDone   atomic.Bool
	gone     atomic.Bool

	warnedOfTimer  atomic.Bool
	warnedOfBubble atomic.Bool
	raceKeys       raceKeys
	traceLock      gort.Lock // keeps events in order
	gate           gort.Lock // keeps Inject and the last sweep of threads apart
	inspection     gort.Lock // held while suspended stacks are read or freed

	mu         gort.Lock // guards the rest
	tcbs       []*TCB
	carriers   []*Carrier
	spares     []*Carrier
	failures   map[error]*Failure
	cause      error  // why it stopped early
	ticks      uint64 // of carriers that have ended
	dependents map[Dependent]bool
}

// New returns a runtime that is ready for Launch or Borrow. It is not scheduler code.
func New(cfg Config, engine Engine, observer Observer) (*Runtime, error) {
	err := tick.Bind()
	if err != nil {
		return nil, err
	}
	r := &Runtime{Config: cfg, Engine: engine, observer: observer, procs: runtime.GOMAXPROCS(0), done: make(chan struct{}),
		failures: map[error]*Failure{}, dependents: map[Dependent]bool{}}
	r.Virtual, _ = engine.(Virtual)
	r.stealer, _ = engine.(Stealer)
	r.lender, _ = engine.(Lender)
	r.live.Store(1)
	r.monitor.rt, r.feed.rt = r, r

	cores, cpus := []int{-1}, cfg.CPUs
	if cfg.BindCores {
		if cores, err = platform.AllowedCores(); err != nil {
			return nil, fmt.Errorf("uthread: Config.BindCores: %w", err)
		}
	}
	if r.Virtual != nil {
		cpus = 1
	}
	for i := range cpus {
		r.CPUs = append(r.CPUs, &CPU{rt: r, Index: i, core: cores[i%len(cores)], WakeUps: new(histogram.Histogram)})
	}

	if err := engine.Start(r); err != nil {
		return nil, err
	}
	if direct, ok := engine.(Direct); ok {
		for _, c := range r.CPUs {
			c.queue = direct.Queue(c)
			c.local, _ = c.queue.(LocalQueue)
		}
	}
	r.Epoch = engine.Now()
	return r, nil
}

// Launch starts the carriers and the monitor, and blocks in Go until they are ready. It is for the program.
func (r *Runtime) Launch() (err error) {
	r.releaseLaunch()
	Hidden(func() {
		if OnLaunch != nil {
			OnLaunch(r)
		}
		r.fenced.Store(!fence.LightSuffices())
		started := make(chan error, len(r.CPUs))
		s := tick.Enter()
		for _, c := range r.CPUs {
			r.mu.Lock()
			k := r.newCarrier(started)
			r.mu.Unlock()
			k.post(handover{cpu: c})
		}
		s.Leave()
		race.Go(func() { Hidden(r.monitor.run) })
		for range r.CPUs {
			if failure := <-started; failure != nil {
				err = Wrap("uthread: starting a carrier: ", failure, "")
			}
		}
		if err != nil {
			r.Stop(nil)
			<-r.done
		}
	})
	return err
}

// Since converts a reading of the engine's clock to the time since r started.
func (r *Runtime) Since(now int64) time.Duration { return time.Duration(now - r.Epoch) }

// Retain makes r wait for something that is not a thread, until Release. It reports false if r has already run out of
// things to wait for.
func (r *Runtime) Retain() bool {
	for n := r.live.Load(); n%lingerer > 0; n = r.live.Load() {
		if r.live.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Release takes n off the count of things that r waits for, and stops r if they were the last.
func (r *Runtime) Release(n int64) {
	if left := r.live.Add(-n); left == 0 {
		r.Stop(nil)
	} else if left%lingerer == 0 {
		r.markDone()
	}
}

// Live returns that count. It includes 1 until Close, and any credit of the CPUs.
func (r *Runtime) Live() int64 { return r.live.Load() }

// AddExternal counts the waits that something outside r will end, such as a context or a call that blocks. While there are any,
// a runtime whose threads are all blocked is not deadlocked.
func (r *Runtime) AddExternal(n int64) { r.external.Add(n) }

// CutOff reports whether nothing that r knows of will start or wake a thread from outside.
func (r *Runtime) CutOff() bool {
	return r.closed.Load() && !r.AwaitsOutside()
}

// AwaitsOutside reports whether some thread waits for what is not one of r's.
func (r *Runtime) AwaitsOutside() bool { return r.external.Load() != 0 || r.polling.waits.Load() != 0 }
