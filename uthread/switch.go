package uthread

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A thread leaves its CPU masked and with its carrier locked, and whichever context runs next unlocks it.
// Under round robin it switches straight to the next thread if nothing needs attention. In every other case
// it switches to the carrier's home context, which does the rest on a stack of its own.

// A cause is why a thread came home.
type cause uint8

const (
	yielded cause = iota
	blocked
	ended
	ticked       // a tick interrupted it; it may well go on
	strayed      // its carrier has lost the CPU
	steppedAside // for the Eager thread at the front of the queue
	working      // it uses simulated time
)

func init() {
	wait.Scheduler.Park = park
	wait.Scheduler.Ready = ready
	wait.Scheduler.Yield = Yield
}

// Yield lets the other runnable threads have a turn. It panics outside a thread.
func Yield() {
	t := mustBeThread("Yield")
	t.enter()
	k := t.carrier()
	if k.lock() == 0 && k.Plain() {
		c := t.cpu
		if c.queue.empty() {
			k.unlock()
			t.leave()
			return
		}
		if next := c.successor(k); next != nil {
			c.markWaiting(t.thread)
			c.queue.pushStarted(t.thread)
			t.switchTo(&next.Context)
			t.leave()
			return
		}
	}
	t.goHome(k, yielded)
	t.leave()
}

// switchTo is the one way out of a thread that will run again. The carrier is locked.
func (t *task) switchTo(next *gort.Context) {
	if race.Enabled {
		t.switchOrdered(next)
	} else {
		t.switchThrough(gort.Switch, next)
	}
	t.carrier().unlock()
}

// switchThrough takes the switch as a parameter for the inliner's sake; see gort.Rarely.
func (t *task) switchThrough(contextSwitch func(from, to *gort.Context), next *gort.Context) {
	contextSwitch(&t.Context, next)
}

// switchOrdered lets the race detector see that a masked section is open to others while its thread is away.
func (t *task) switchOrdered(next *gort.Context) {
	key := t.carrier().GuardKey
	if t.Masks == 1 {
		key = nil
	}
	race.Release(key)
	gort.Switch(&t.Context, next)
	race.Acquire(key)
}

// goHome leaves for k's home context. k is locked, and is t's carrier.
func (t *task) goHome(k *carrier, why cause) {
	k.leaving(t, why)
	t.switchTo(&k.home)
}

// leaving notes why t is coming home, and whatever ties it to this OS thread. That has to be known before
// another carrier can resume it.
func (k *carrier) leaving(t *task, why cause) {
	k.why = why
	if k.Plain() && t.rare == nil && !gort.Tracing() {
		return
	}
	rare := t.ownRare()
	if rare.bound = nil; k.Bound() {
		rare.bound = k
	}
	k.Pack(&rare.baggage)
	rare.review(k)
}

// park blocks the calling thread, which has put itself in q, until ready. q is nil for Sleep.
//
// The thread counts as blocked before q is unlocked, so a waker always finds it so. The waker may get it onto
// another CPU before its stack has been saved; that CPU waits until Saved. Nothing between the Unlock and
// the switch waits for anything, so that wait is short.
func park(w *wait.Thread, q *wait.Queue, limit *wait.Limit) {
	t := asTask(w)
	k := t.carrier()
	attention := k.lock()
	t.thread.setState(Blocked)
	if attention != 0 || limit != nil || !k.Plain() {
		t.parkAtHome(k, q, limit)
		return
	}
	if next := t.cpu.successor(k); next != nil {
		q.Unlock()
		t.switchTo(&next.Context)
		return
	}
	t.parkAtHome(k, q, nil)
}

func (t *task) parkAtHome(k *carrier, q *wait.Queue, limit *wait.Limit) {
	k.leaving(t, blocked)
	if k.cpu != nil {
		t.rt.engine.blocking(k, t.thread, limit)
	}
	watched := limit != nil && limit.Done() != nil
	if watched {
		t.rt.external.Add(1)
		defer t.rt.external.Add(-1)
	}
	if limit != nil {
		if limit.Deadline != wait.Never {
			t.rt.timers.add(t, limit.Deadline)
			defer t.rt.timers.remove(t)
		}
		limit.Attach(&t.Waiter)
	}
	if q != nil {
		q.Unlock()
	}
	t.switchTo(&k.home)
}

// ready makes a parked thread runnable, on the waker's own CPU if it has one.
func ready(caller *tick.Control, w *wait.Thread) {
	thread := asTask(w).thread
	if thread == nil { // its runtime has dropped it
		return
	}
	r := asTask(w).rt
	thread.setState(Runnable)
	if waker := taskOf(caller); waker != nil && waker.rt == r {
		k := waker.carrier()
		if k.lock() == 0 {
			waker.cpu.admit(k, thread)
			k.unlock()
			r.shareWork()
			return
		}
		k.unlock()
	}
	r.engine.ready(thread, policy.Woken, r.carrierOf(caller))
}

// carrierOf returns the carrier of a masked caller that is a thread of r, or nil.
func (r *Runtime) carrierOf(caller *tick.Control) *carrier {
	if t := taskOf(caller); t != nil && t.rt == r {
		return t.carrier()
	}
	return nil
}

// spawn starts a child of the calling thread.
func (t *task) spawn(child *Thread) {
	r, k := t.rt, t.carrier()
	if k.HasHeritage() {
		child.inherit()
	}
	if k.lock() == 0 && (child.extra == nil || !child.daemon && child.extra.periodic == nil) {
		c := t.cpu
		child.id = c.nextID()
		c.spendCredit()
		c.admit(k, child)
		k.unlock()
		r.shareWork()
		return
	}
	if k.cpu != nil && r.stealer != nil {
		child.id = k.cpu.nextID()
	} else {
		child.id = r.ids.Add(1)
	}
	k.unlock()
	if !child.daemon {
		r.live.Add(1)
	}
	r.start(child, k)
}

// stepAside runs an Eager child that is still last in line, and takes the first place itself.
func (t *task) stepAside(child *Thread) {
	k := t.carrier()
	attention, c := k.lock(), k.cpu
	if t.Masks > 1 || c == nil || c.queue.empty() || c.queue.back() != child {
		k.unlock()
		return
	}
	c.queue.rotateBack()
	if attention == 0 && k.Plain() && c.mayPass() {
		if next := c.successor(k); next != nil {
			c.markWaiting(t.thread)
			c.queue.pushFront(t.thread)
			t.switchTo(&next.Context)
			return
		}
	}
	t.goHome(k, steppedAside)
}
