package uthread

import (
	"errors"
	"os"
	"runtime"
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

// A carrier is a goroutine, locked to an OS thread, that lends its g to threads.
type carrier struct {
	tick.Line // first, so that a task's Line leads here

	// Guarded by the carrier's lock.
	cpu       *cpu  // nil while Lost is set
	current   *task // nil once the home context has dealt with it
	why       cause
	due       int64 // when its timer fires, or Never
	ticksSeen uint64
	core      int         // -1 until it is bound
	cores     unix.CPUSet // that it could use before

	rt      *Runtime
	home    gort.Context  // the goroutine's own stack
	aside   atomic.Bool   // its thread is inside Blocking
	stray   atomic.Bool   // its CPU has been handed off, and its thread has not come home
	served  bool          // it has had a CPU
	placed  chan struct{} // see main
	mail    handover
	hasMail atomic.Uint32 // a futex word
	watch   observation   // the monitor's
}

// Bits of Attention beyond those of package tick. Any bit at all keeps a thread off the fast paths.
const (
	detour = tick.FirstFreeAttention << iota // the engine, a tracer or the thread wants every switch to come home
	sample                                   // the monitor wants the next switch to come home, to read the clock or be traced
	fetch                                    // threads are waiting for any CPU that will run them; see balance.go

	stopping = tick.Stopping
)

// Masked makes sure that a thread which has just masked has a CPU.
func (*carrier) Masked(c *tick.Control) {
	race.Hide()
	t := taskOf(c)
	if k := t.carrier(); k.lock()&tick.Lost != 0 {
		t.goHome(k, strayed)
	} else {
		k.unlock()
	}
	race.Show()
}

// Ticked delivers a tick that found the thread masked.
func (*carrier) Ticked(c *tick.Control) {
	race.Hide()
	t := taskOf(c)
	k := t.carrier()
	k.lock()
	t.goHome(k, ticked)
	race.Show()
}

// run notes that t is about to run on k.
func (k *carrier) run(t *task, c *cpu) {
	gort.Link(&k.current, t)
	if t.Line != &k.Line || t.cpu != c {
		t.Line, t.cpu = &k.Line, c
	}
}

// armBy makes sure of a tick no later than due. An earlier one is left as it is: taking it costs less than
// moving the timer at every switch.
func (k *carrier) armBy(due, now int64) {
	if due < k.due {
		k.due = due
		k.Arm(max(time.Duration(due-now), minArm))
	}
}

// armSoon makes sure of a tick as soon as the thread has got going.
func (k *carrier) armSoon() {
	now := gort.Nanotime()
	k.armBy(now, now)
}

// minArm gives a thread time to get going, whatever the timer was set for.
const minArm = 10 * time.Microsecond

// main is the carrier's goroutine. started, if not nil, is told whether the carrier has a timer.
func (k *carrier) main(started chan<- error) {
	race.Hide()
	// A carrier's OS thread is bound to cores and then ended, and neither must happen to the process's first.
	// While this goroutine sits on that one, the next cannot.
	if runtime.LockOSThread(); unix.Gettid() == os.Getpid() {
		defer runtime.UnlockOSThread()
		k.placed = make(chan struct{})
		race.Go(func() { k.main(started) })
		<-k.placed
		return
	} else if k.placed != nil {
		close(k.placed)
	}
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

func (k *carrier) setUp() (err error) {
	k.Attach()
	k.Carry()
	k.home.Register()
	k.home.Host()
	k.Reload(new(tick.Registers), nil, &k.home)
	if !k.rt.cfg.Virtual {
		if err = k.Listen(); err == nil {
			err = k.CreateTimer()
		}
	}
	return err
}

func (k *carrier) tearDown() {
	k.Close()
	// An OS thread ends with its carrier. But that would signal the children that asked to hear of their parent's death,
	// so a parent goes back to Go, unless a thread that locked it may have tampered with it.
	tampered := k.Bound()
	gort.AbandonCallbacks(0)
	if !tampered && gort.HasChildren() && (k.core < 0 || unix.SchedSetaffinity(0, &k.cores) == nil) {
		k.Detach()
	}
	k.home.Unregister()
	k.rt.carrierEnded(k)
}

// serve is the home context's loop. It runs threads until k has no CPU, and says whether a thread is then
// bound to k, or k must end.
func (k *carrier) serve() (bound, retire bool) {
	r := k.rt
	k.lock()
	h := k.takeMail()
	for prev, why, next := h.prev, h.why, h.next; ; next = nil {
		if next == nil {
			next = k.choose(prev, why)
		}
		if next == nil {
			k.unlock()
			return false, true
		}
		if k.passOver(next) {
			prev = nil
			continue
		}
		t := k.prepare(next)
		if t.rare != nil && t.rare.bound != nil && t.rare.bound != k {
			t.rare.bound.post(handover{cpu: k.giveUpCPU(), next: next, due: k.due})
			k.unlock()
			return false, false
		}
		t = k.dispatch(t)
		prev, why = t.thread, k.why
		bound, rare := k.Bound(), t.rare
		if k.cpu != nil {
			k.cpu.returnCredit()
		}
		if why == ended {
			k.bury(t)
		}
		fence.Store() // a runtime that is stopping may free t as soon as it is on no carrier
		k.current = nil
		switch {
		case k.cpu == nil:
			k.strayCameHome(prev, rare, why)
		case bound: // no other thread may run here, so another carrier carries on
			r.passOn(handover{cpu: k.giveUpCPU(), prev: prev, why: why})
		default:
			continue
		}
		k.unlock()
		// As in Go, an OS thread ends with a thread that leaves it locked, for it may have been tampered with.
		return bound, bound && why == ended
	}
}

// choose returns the next thread, idling until there is one. It returns nil if the runtime is stopping.
func (k *carrier) choose(prev *Thread, why cause) *Thread {
	for c := k.cpu; c != nil && k.Attention.Load()&stopping == 0; c = k.cpu {
		if duties := &k.rt.duties; duties.pending.Load() {
			k.unlock()
			duties.discharge(tick.Section{})
			k.lock()
			continue
		}
		if k.Attention.Load()&(tick.Pending|sample) != 0 {
			k.Served(sample)
		}
		stale := k.Ticks != k.ticksSeen // the timer has fired, and the handler may have set it again
		if stale {
			k.ticksSeen, k.due = k.Ticks, wait.Never
		}
		next := k.rt.engine.reschedule(k, prev, why)
		if stale && k.due == wait.Never {
			k.Arm(0)
		}
		if next != nil {
			return next
		}
		if prev = nil; !k.rt.duties.pending.Load() {
			k.unlock()
			k.idle(c)
			k.lock()
		}
	}
	if k.cpu != nil {
		k.giveUpCPU().down.Store(true)
	}
	return nil
}

// prepare gives a thread that is about to run a task if it has none, and waits for its stack to be saved.
func (k *carrier) prepare(thread *Thread) *task {
	t, c := thread.task, k.cpu
	if t == nil {
		if c.free != nil {
			t = c.unpool()
		} else {
			t = k.rt.newTask()
		}
		t.adopt(thread)
		if e := thread.settings().entry; e != nil && e.ledger != nil {
			t.SetRank(e.ledger.rank)
		}
	}
	t.awaitSaved()
	return t
}

// dispatch runs t, and whatever it switches to directly, until some thread comes home. It returns that one,
// with k locked again.
func (k *carrier) dispatch(t *task) *task {
	r := k.rt
	attention := k.Attention.Load()
	// A preempted thread resumes without a look at Tick, and one that came with no signal will not be repeated.
	if attention&tick.Pending != 0 && t.Interrupted() && k.Ticks == k.ticksSeen {
		k.armSoon()
	}
	wanted := r.detour || t.thread.special
	if t.rare != nil || k.Traced() {
		k.Unpack(&t.ownRare().baggage)
		wanted = !t.rare.review(k) || wanted
	}
	if wanted && attention&detour == 0 {
		k.Attention.Or(detour)
	} else if !wanted && attention&detour != 0 {
		k.Attention.And(^uint32(detour))
	}
	gort.KeepHook()
	k.run(t, k.cpu)
	gort.Switch(&k.home, &t.Context)

	if k.Fired() { // it came from the trampoline, which does not lock
		k.lock()
		t = k.current
		rare := t.ownRare()
		spare := rare.registers
		if rare.registers = k.Spare; spare == nil {
			spare = new(tick.Registers)
		}
		k.Reload(spare, nil, &k.home)
		k.leaving(t, ticked)
	}
	return k.current
}

// carried returns k.current to another OS thread.
func (k *carrier) carried() *task {
	t := k.current
	fence.Load()
	return t
}

// runningThread returns the thread on k, which is nil or the caller's own carrier.
func (k *carrier) runningThread() *Thread {
	if k == nil {
		return nil
	}
	return k.current.thread
}

// bury cleans up after a thread that has ended and come home.
func (k *carrier) bury(t *task) {
	r, thread := k.rt, t.thread
	thread.settings().race.End(r.exitKey())
	t.disown()
	if c := k.cpu; c != nil && !race.Enabled && c.pooled < maxPooledTasks && t.StackSize() <= maxPooledStack {
		c.pool(t)
	} else {
		r.freeTask(t)
	}
	if !thread.daemon {
		r.release(1)
	}
}

// bindCore moves k's OS thread to the core of its CPU.
func (k *carrier) bindCore(core int) {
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
		k.rt.stop(&report{err: err, prefix: "uthread: binding a carrier to core " + strconv.Itoa(core) + ": "})
	}
}
