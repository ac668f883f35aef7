package core

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/policy"
)

// NewThread returns a thread that has not been started. It is for the program, which may then set its options.
func (r *Runtime) NewThread(fn func()) *Thread { return &Thread{Func: fn, Runtime: r} }

// MakeDaemon is for a thread that has not been started.
func (t *Thread) MakeDaemon() { t.Daemon, t.uncounted = true, true }

// Spawn starts a child of the calling thread. It is for the program.
func (t *TCB) Spawn(child *Thread, eager bool) {
	child.startRaceContext()
	t.EnterScheduler()
	r, k := t.Runtime, t.carrier()
	if k.line.HasHeritage() {
		child.inherit()
	}
	if k.lock() != 0 || t.Thread.uncounted || child.extra != nil && (child.Daemon || child.extra.Periodic != nil) {
		t.spawnSlowly(k, child)
	} else {
		c := t.cpu
		child.ID = c.nextID()
		c.spendCredit()
		pushed := c.queue.Push(k, child)
		if k.unlock(); pushed {
			r.ShareWork()
		} else {
			r.start(child, k)
		}
	}
	if eager {
		t.stepAside(child)
	}
	t.LeaveScheduler()
}

// spawnSlowly unlocks k, and starts child through the Engine.
func (t *TCB) spawnSlowly(k *Carrier, child *Thread) {
	r := t.Runtime
	if c := k.cpu; c != nil && c.queue != nil {
		child.ID = c.nextID()
	} else {
		child.ID = r.ids.Add(1)
	}
	k.unlock()
	if !child.Daemon {
		r.live.Add(1)
	}
	r.start(child, k)
}

// stepAside lets an Eager child run at once, if the engine agrees.
func (t *TCB) stepAside(child *Thread) {
	k := t.carrier()
	attention, c := k.lock(), k.cpu
	if t.MaskedByProgram() || c == nil || c.local == nil || !c.local.Hasten(child) {
		k.unlock()
		return
	}
	if attention == 0 && k.line.Plain() {
		if next := c.queue.Successor(k, t.Thread, ByEager); next != nil {
			k.carry(next, c)
			t.switchTo(&next.Context)
			return
		}
	}
	t.goHome(k, ByEager)
}

// Inject starts t for a caller that is not a thread of r. It is for the program. After Close, t never runs, unless
// a feed is still open.
func (r *Runtime) Inject(t *Thread) {
	t.startRaceContext()
	defer tick.Enter().Leave()
	t.ID = r.ids.Add(1)
	t.inherit()
	r.gate.Lock()
	defer r.gate.Unlock()
	if r.closed.Load() && !r.feed.open.Load() || r.stopping.Load() {
		t.Drop(ErrStopped)
		return
	}
	if !t.Daemon {
		r.live.Add(1)
	}
	r.start(t, nil)
}

// start gives the engine a new thread, which has been counted in live. caller is as for Engine.Ready.
func (r *Runtime) start(t *Thread, caller *Carrier) {
	periodic := t.Extra().Periodic != nil
	if periodic {
		t.extra.Release = r.Since(r.Engine.Now())
	}
	switch err := r.Engine.Admit(t, caller); {
	case err != nil:
		err = Wrap("uthread: "+t.Label()+" was not admitted: ", err, "")
		t.fail(err)
		t.Drop(err)
		if !t.Daemon {
			r.Release(1)
		}
	case caller != nil && r.stopping.Load():
		t.Drop(ErrStopped)
		// Stop may not have reached this carrier yet, and the parent must not live to see its child dropped.
		caller.line.Attention.Or(tick.Stopping | tick.Pending)
	default:
		if periodic {
			t.noteRelease()
		}
		r.Engine.Ready(t, policy.Created, caller)
	}
}

// inherit gives the caller's heritage to a thread that has not been started.
func (t *Thread) inherit() {
	if h := gort.OwnHeritage(); h != (gort.Heritage{}) {
		t.OwnExtra().heritage = h
	}
}
