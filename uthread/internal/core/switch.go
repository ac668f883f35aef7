package core

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A thread has two ways to leave its CPU. If the engine has a Queue for the CPU and nothing needs attention, it asks that
// for a Successor and switches directly to it. Otherwise it goes home, where the carrier asks the engine to Reschedule.
//
// Either way it leaves masked, with its carrier locked, and whichever thread runs next unlocks the carrier.
//
// "Nothing needs attention" is k.lock() == 0 && k.line.Plain(): nobody has asked anything of the carrier, and the thread
// has left nothing in the g or m that would have to be packed.

// EnterScheduler masks the calling thread and hides it, until LeaveScheduler. In between it has a CPU, unless the runtime
// is stopping. This is tick.Enter for a caller that already has its TCB.
func (t *TCB) EnterScheduler() {
	t.Enter()
	race.Hide()
}

// LeaveScheduler takes any tick that had to wait, so it may switch threads.
func (t *TCB) LeaveScheduler() {
	race.Show()
	t.Leave()
}

// MaskedByProgram reports whether t, which is in the scheduler or suspended, has a mask beyond the scheduler's own.
func (t *TCB) MaskedByProgram() bool { return t.Masks > 1 }

// Yield lets the other runnable threads have a turn. It is for the program.
func Yield() {
	t := MustBeThread("Yield")
	t.EnterScheduler()
	k := t.carrier()
	if k.lock() == 0 && k.line.Plain() {
		c := t.cpu
		if next := c.queue.Successor(k, t.Thread, ByYield); next == t {
			k.unlock()
			t.LeaveScheduler()
			return
		} else if next != nil {
			k.carry(next, c)
			t.switchTo(&next.Context)
			t.LeaveScheduler()
			return
		}
	}
	t.goHome(k, ByYield)
	t.LeaveScheduler()
}

// CanSwitchTo reports whether a Successor may be t, whose thread has run before.
func (k *Carrier) CanSwitchTo(t *TCB) bool {
	return t.Saved() && !t.Thread.ViaHome && (!t.Thread.uncounted || k.cpu.credit == 0) && (!t.tied || t.extra.directOn == k)
}

// carry notes that t is about to run on k.
func (k *Carrier) carry(t *TCB, c *CPU) {
	gort.Link(&k.current, t)
	if t.Line != &k.line || t.cpu != c {
		t.Line, t.cpu = &k.line, c
	}
}

// switchTo is the one way out of a thread that will run again. The carrier is locked. gort.Switch is switchContext, in the
// root package's switch_amd64.s or switch_arm64.s. It returns when t is resumed, perhaps on another carrier.
func (t *TCB) switchTo(next *gort.Context) {
	if race.Enabled {
		t.switchOrdered(next)
	} else {
		t.switchThrough(gort.Switch, next)
	}
	t.carrier().unlock()
}

// switchThrough takes the switch as a parameter for the inliner's sake; see gort.Rarely.
func (t *TCB) switchThrough(contextSwitch func(from, to *gort.Context), next *gort.Context) {
	contextSwitch(&t.Context, next)
}

// GoHome takes the calling thread off its CPU, and returns when Reschedule has chosen it again.
func (t *TCB) GoHome(why Cause) {
	k := t.carrier()
	k.lock()
	t.goHome(k, why)
}

// goHome is GoHome with k, which is t's carrier, locked.
func (t *TCB) goHome(k *Carrier, why Cause) {
	k.leaving(t, why)
	t.switchTo(&k.home)
}

// leaving notes why t is coming home, and whatever ties it to this OS thread. That has to be known before
// another carrier can resume it.
func (k *Carrier) leaving(t *TCB, why Cause) {
	k.why = why
	if k.line.Plain() && t.extra == nil && !gort.Tracing() {
		return
	}
	x := t.ownExtra()
	if x.bound = nil; k.line.Bound() {
		x.bound = k
	}
	k.line.Pack(&x.baggage)
	t.reviewDirect(k)
}

// reviewDirect works out who may switch to a thread with an extra that is coming to k or leaving it, and reports whether k may.
func (t *TCB) reviewDirect(k *Carrier) (direct bool) {
	x := t.extra
	if direct = x.eviction.Load() == notEvicted && x.bound == nil && x.baggage.Light(&k.line.Goroutine); !direct {
		k = nil
	}
	x.directOn, t.tied = k, !direct || x.baggage != gort.Baggage{}
	return direct
}

// Park blocks the calling thread, which has put itself in q, until Ready. Every wait comes through here, not only
// uthread.Park. q is nil for a sleep.
//
// The thread counts as blocked before q is unlocked, so a waker always finds it so. The waker may get it onto
// another CPU before its stack has been saved; that CPU waits for the save. Nothing between the Unlock and
// the save waits for anything but the scan of a stack, so that wait is short.
func (*hooks) Park(w *wait.Thread, q *wait.Queue, limit *wait.Limit) {
	t := AsTCB(w)
	k := t.carrier()
	attention := k.lock()
	t.Thread.SetState(Blocked)
	var next *TCB
	if attention == 0 && k.line.Plain() {
		next = t.cpu.queue.Successor(k, t.Thread, ByBlock)
	}
	if next == nil || limit != nil {
		t.parkSlowly(k, next, q, limit)
		return
	}
	k.carry(next, t.cpu)
	q.Unlock()
	t.switchTo(&next.Context)
}

// parkSlowly is the rest of Park, for a wait that has a limit or no successor.
func (t *TCB) parkSlowly(k *Carrier, next *TCB, q *wait.Queue, limit *wait.Limit) {
	r, to := t.Runtime, &k.home
	if next != nil {
		k.carry(next, t.cpu)
		to = &next.Context
	} else if k.leaving(t, ByBlock); k.cpu != nil {
		r.Engine.Blocking(k, t.Thread, limit)
	}
	external, timed := limit != nil && limit.Done() != nil, limit != nil && limit.Deadline != wait.Never
	if timed {
		if r.Engine.StartTimer(t, limit.Deadline); next != nil {
			t.cpu.queue.TickBy(k, limit.Deadline)
		}
	}
	if external {
		if r.AddExternal(1); !t.Simulated { // a Virtual engine looks itself, at fixed points
			t.cpu.watches.Attach(limit, &t.Waiter)
		}
	}
	if q != nil {
		q.Unlock()
	}
	t.switchTo(to)
	if timed {
		r.Engine.StopTimer(t)
	}
	if external {
		r.AddExternal(-1)
	}
}

// SleepUntil blocks the calling thread until a time on the engine's clock.
func (t *TCB) SleepUntil(deadline int64) {
	t.BeginSleep()
	limit := wait.Limit{Deadline: deadline}
	theHooks.Park(&t.waitState, nil, limit.Unescaped())
	t.Bounded = false
}

// Ready makes a parked thread runnable, in the waker's own Queue if it has one.
func (*hooks) Ready(caller *tick.Control, w *wait.Thread) {
	thread := AsTCB(w).Thread
	if thread == nil { // its runtime has dropped it
		return
	}
	r := AsTCB(w).Runtime
	thread.SetState(Runnable)
	if waker := TCBOf(caller); waker != nil && waker.Runtime == r {
		k := waker.carrier()
		if k.lock() == 0 && waker.cpu.queue.Push(k, thread) {
			k.unlock()
			r.ShareWork()
			return
		}
		k.unlock()
	}
	r.Engine.Ready(thread, policy.Woken, r.carrierOf(caller))
}

// carrierOf returns the carrier of a masked caller that is a thread of r, or nil.
func (r *Runtime) carrierOf(caller *tick.Control) *Carrier {
	if t := TCBOf(caller); t != nil && t.Runtime == r {
		return t.carrier()
	}
	return nil
}
