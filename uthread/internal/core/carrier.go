package core

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Carrier is a goroutine, locked to an OS thread, that lends its g to threads.
type Carrier struct {
	line tick.Line // its timer, lock and Attention; first, so that a TCB's Line leads here

	// Guarded by the carrier's lock.
	cpu       *CPU  // nil while Lost is set
	current   *TCB  // nil once it has come home and been dealt with
	why       Cause // of current's coming home
	due       int64 // when its timer fires, or Never
	ticksSeen uint64
	core      int         // -1 until it is bound
	cores     unix.CPUSet // that it could use before

	rt         *Runtime
	home       gort.Context // the goroutine's own stack
	steppedOut atomic.Bool  // its thread is inside uthread.Blocking
	stray      atomic.Bool  // its CPU has been handed off, and its thread has not come home
	strayedAt  atomic.Int64 // when that last happened, on the real clock
	served     bool         // it has had a CPU
	mail       handover
	hasMail    atomic.Uint32 // a futex word
	watch      observation   // the monitor's
}

// Bits of Attention beyond those of package tick. Any bit at all keeps a thread off the fast paths.
const (
	alwaysHome = tick.FirstFreeAttention << iota // the engine has no Queue, or there is a tracer, or the thread is unusual
	homeOnce                                     // until the next Reschedule
	flagged                                      // the engine's own
)

// CPU returns the CPU of a carrier that is locked, or nil if it has none.
func (k *Carrier) CPU() *CPU { return k.cpu }

// Running returns the thread on the caller's own carrier. It is nil if k is, or if k is at home.
func (k *Carrier) Running() *Thread {
	if k == nil || k.current == nil {
		return nil
	}
	return k.current.Thread
}

// Carried returns the TCB on k, or nil, to another OS thread.
func (k *Carrier) Carried() *TCB {
	t := k.current
	fence.Load()
	return t
}

// ArmBy makes sure of a tick no later than due. An earlier one is left as it is: taking it costs less than
// moving the timer at every switch. k is locked.
func (k *Carrier) ArmBy(due, now int64) {
	if due < k.due {
		k.due = due
		k.line.Arm(max(time.Duration(due-now), minArm))
	}
}

// ArmedBy reports whether ArmBy would have nothing to do.
func (k *Carrier) ArmedBy(due int64) bool { return due >= k.due }

// minArm gives a thread time to get going, whatever the timer was set for.
const minArm = 10 * time.Microsecond

// Kick sends k a tick now.
func (k *Carrier) Kick() { k.line.Kick() }

// TickOnUnmask makes k's thread take a tick when it next unmasks, with no signal.
func (k *Carrier) TickOnUnmask() { k.line.Attention.Or(tick.Pending) }

// SendHomeOnce makes k's next switch go through Reschedule.
func (k *Carrier) SendHomeOnce() { k.line.Attention.Or(homeOnce) }

// Flag makes all k's switches go through Reschedule until Unflag, and reports whether that was so already. What it means
// is up to the engine.
func (k *Carrier) Flag() (already bool) { return k.line.Attention.Or(flagged)&flagged != 0 }

// Flagged reports whether Flag has been called since Unflag.
func (k *Carrier) Flagged() bool { return k.line.Attention.Load()&flagged != 0 }

// Unflag undoes Flag.
func (k *Carrier) Unflag() { k.line.Attention.And(^uint32(flagged)) }

// serve is the loop that a carrier runs at home: choose a thread, run it, deal with whichever thread comes back. It
// returns when k has no CPU, and says whether a thread is then bound to k, and whether k must end.
func (k *Carrier) serve() (bound, retire bool) {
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
		if k.skipIfEvicted(next) {
			prev = nil
			continue
		}
		t := k.prepare(next)
		if x := t.extra; x != nil && x.bound != nil && x.bound != k { // the CPU must go to the thread
			x.bound.post(handover{cpu: k.giveUpCPU(), next: next, due: k.due})
			k.unlock()
			return false, false
		}

		t = k.run(t)

		prev, why = t.Thread, k.why
		bound, extra := k.line.Bound(), t.extra
		if k.cpu != nil {
			k.cpu.returnCredit()
		}
		if why == ByExit {
			k.bury(t)
		}
		fence.Store() // a runtime that is stopping may free t as soon as it is on no carrier
		k.current = nil
		switch {
		case k.cpu == nil:
			k.strayCameHome(prev, extra, why)
		case bound: // no other thread may run here, so another carrier carries on
			r.passOn(handover{cpu: k.giveUpCPU(), prev: prev, why: why})
		default:
			continue
		}
		k.unlock()
		// As in Go, an OS thread ends with a thread that leaves it locked, for it may have been tampered with.
		return bound, bound && why == ByExit
	}
}

// choose asks the engine for the next thread, idling until there is one. It returns nil if the runtime is stopping.
func (k *Carrier) choose(prev *Thread, why Cause) *Thread {
	r := k.rt
	for c := k.cpu; c != nil && k.line.Attention.Load()&tick.Stopping == 0; c = k.cpu {
		if c.feedAt() != wait.Never {
			r.CallFeed(gort.Nanotime())
		}
		if r.Duties.Pending() {
			k.unlock()
			r.Duties.discharge(tick.Section{})
			k.lock()
			continue
		}
		if k.pollIfDue(c) {
			continue
		}
		// Whatever has asked for a Reschedule is about to have one.
		if k.line.Attention.Load()&(tick.Pending|homeOnce) != 0 {
			k.line.Served(homeOnce)
		}
		if c.rung.Load() {
			c.rung.Store(false)
		}
		fired := k.line.Ticks != k.ticksSeen
		if fired {
			k.ticksSeen, k.due = k.line.Ticks, wait.Never
		}
		next := r.Engine.Reschedule(k, prev, why)
		if due := min(c.feedAt(), c.nextPoll()); next != nil && !k.ArmedBy(due) {
			k.ArmBy(due, gort.Nanotime())
		}
		if fired && k.due == wait.Never { // no tick is wanted, but the handler may have set the timer to try again
			k.line.Arm(0)
		}
		if next != nil {
			return next
		}
		if prev = nil; !r.Duties.Pending() {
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

// prepare gives a thread that is about to run a TCB if it has none, and waits for its stack to be saved.
func (k *Carrier) prepare(thread *Thread) *TCB {
	t := thread.TCB
	if t == nil {
		if c := k.cpu; c.free != nil {
			t = c.unpool()
		} else {
			t = k.rt.newTCB()
		}
		t.adopt(thread)
	}
	t.awaitSaved()
	return t
}

// run runs t, and whatever it switches to directly, until some thread comes home. It returns that one,
// with k locked again.
func (k *Carrier) run(t *TCB) *TCB {
	attention := k.line.Attention.Load()
	// A thread that a signal preempted does not unmask in the usual way when it resumes, so it would not notice a tick that
	// is Pending. If that tick came with no signal, the handler will not repeat it either. So ask for a signal.
	if attention&tick.Pending != 0 && t.Interrupted() && k.line.Ticks == k.ticksSeen {
		now := gort.Nanotime()
		k.ArmBy(now, now)
	}
	direct := k.cpu.queue != nil && !k.rt.Config.Traced && !t.Thread.ViaHome
	if t.extra != nil || k.line.Traced() {
		k.line.Unpack(&t.ownExtra().baggage)
		direct = t.reviewDirect(k) && direct
	}
	if !direct && attention&alwaysHome == 0 {
		k.line.Attention.Or(alwaysHome)
	} else if direct && attention&alwaysHome != 0 {
		k.line.Attention.And(^uint32(alwaysHome))
	}
	gort.KeepHook()
	k.carry(t, k.cpu)
	gort.Switch(&k.home, &t.Context)

	if k.line.Fired() {
		k.preempted()
	}
	return k.current
}

// preempted does for a thread that a tick's signal has sent home what goHome does for the others. The thread keeps the
// buffer that its registers were saved in, and the line is given another.
func (k *Carrier) preempted() {
	k.lock()
	t := k.current
	x := t.ownExtra()
	unused := x.registers
	if x.registers = k.line.Spare; unused == nil {
		unused = new(tick.Registers)
	}
	k.line.Reload(unused, nil, &k.home)
	k.leaving(t, ByTick)
}
