package core

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A carrier's goroutine and OS thread, from start to end.

// allCarriers counts the carriers of every runtime.
var allCarriers atomic.Int32

// newCarrier starts a carrier that waits for post. started, if not nil, is told whether it has a timer. r.mu is held.
func (r *Runtime) newCarrier(started chan<- error) *Carrier {
	k := &Carrier{rt: r, core: -1, due: wait.Never}
	k.line.Server, k.line.Period = theHooks, time.Millisecond
	k.line.Idle.Store(true)
	k.line.Attention.Store(tick.Lost)
	if !fence.LightSuffices() {
		k.line.Attention.Or(tick.Fenced)
	}
	if len(r.CPUs) == 1 {
		k.orderMaskedSections()
	}
	r.carriers = append(r.carriers, k)
	allCarriers.Add(1)
	goLocked(func() { k.main(started) }, nil)
	return k
}

// goLocked calls fn on a new goroutine, hidden, and locked to an OS thread that is not the process's first: that one must
// be neither bound to a core nor ended. It closes placed, unless that is nil, once the goroutine is locked.
func goLocked(fn func(), placed chan struct{}) {
	race.Go(func() {
		Hidden(func() {
			if runtime.LockOSThread(); placed != nil {
				close(placed)
			}
			if unix.Gettid() != os.Getpid() {
				fn()
				return
			}
			// While this goroutine sits on the first, the next cannot.
			next := make(chan struct{})
			goLocked(fn, next)
			<-next
			runtime.UnlockOSThread()
		})
	})
}

func (k *Carrier) main(started chan<- error) {
	err := k.setUp()
	defer k.tearDown()
	if started != nil {
		started <- err
	} else if err != nil {
		k.rt.warnOnce(&k.rt.warnedOfTimer, "uthread: a spare carrier has no timer, so its threads are preempted late: "+err.Error())
	}
	for bound := false; k.awaitCPU(bound); {
		var retire bool
		if bound, retire = k.serve(); retire {
			return
		}
	}
}

func (k *Carrier) setUp() (err error) {
	k.line.Attach()
	k.line.Carry()
	k.setUpHome()
	if k.rt.Virtual == nil {
		if err = k.line.Listen(); err == nil {
			err = k.line.CreateTimer()
		}
	}
	return err
}

// setUpHome makes the calling goroutine's stack the one that threads come home to.
func (k *Carrier) setUpHome() {
	k.home.RegisterVacant()
	k.line.Reload(new(tick.Registers), nil, &k.home)
}

func (k *Carrier) tearDown() {
	k.line.Close()
	// An OS thread ends with its carrier. But that would signal the children that asked to hear of their parent's death,
	// so a parent goes back to Go, unless a thread that locked it may have tampered with it.
	tampered := k.line.Bound()
	gort.AbandonCallbacks(0)
	if !tampered && gort.HasChildren() && (k.core < 0 || unix.SchedSetaffinity(0, &k.cores) == nil) {
		k.line.Detach()
	}
	k.home.Unregister()

	r := k.rt
	r.mu.Lock()
	r.carriers = slices.DeleteFunc(r.carriers, func(other *Carrier) bool { return other == k })
	r.ticks += k.line.Ticks
	r.mu.Unlock()
	allCarriers.Add(-1)
	if r.stopping.Load() {
		r.WakeMonitor()
	}
}

// bindCore moves k's OS thread to the core of its CPU.
func (k *Carrier) bindCore(core int) {
	if core == k.core {
		return
	}
	var err error
	if k.core < 0 {
		err = unix.SchedGetaffinity(0, &k.cores)
	}
	k.core = core
	var set unix.CPUSet
	set.Set(core)
	if err = errors.Join(err, unix.SchedSetaffinity(0, &set)); err != nil {
		k.rt.Stop(Wrap("uthread: binding a carrier to core "+strconv.Itoa(core)+": ", err, ""))
	}
}

func (r *Runtime) listCarriers() []*Carrier {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.carriers)
}
