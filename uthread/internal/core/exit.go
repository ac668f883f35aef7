package core

import (
	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// threadMain is at the bottom of every thread's stack. It begins as a switch ends, inside the scheduler with the carrier
// locked, and returns the contexts of the thread's last switch. It is one function because every frame here is scanned in
// every collection.
//
//go:norace
func threadMain() (from, to *gort.Context) {
	t := Current()
	fn := t.Thread.Func
	t.Thread.Func = nil // what the closure holds lives only as long as fn needs it
	t.carrier().unlock()
	if x := t.Thread.extra; x != nil && x.heritage != (gort.Heritage{}) {
		x.heritage.Inherit()
	}
	if t.LeaveScheduler(); t.Thread.isGuest() {
		fn()
		return t.exit(nil)
	}

	returned := false
	var failure error
	defer func() {
		if !returned { // a recovered panic, or runtime.Goexit, which would go on to end the carrier
			if failure == nil && Current().Thread.ID == 1 {
				t.Runtime.monitor.firstExited.Store(true)
			}
			gort.Exit(t.exit(failure))
		}
	}()
	defer func() {
		if returned {
			return
		}
		if value := recover(); value != nil {
			failure = t.Runtime.observer.Panicked(value, PanicStack())
		}
	}()
	fn()
	returned = true
	return t.exit(nil)
}

// exit ends the calling thread and chooses the context to leave for, with the carrier locked.
//
//go:norace
func (t *TCB) exit(failure error) (from, to *gort.Context) {
	thread := t.Thread
	wait.Step("exit", thread)
	t.EnterScheduler()
	t.releaseEnd()
	if failure != nil {
		thread.fail(failure)
	}
	k := t.carrier()
	if k.lock()&tick.Lost == 0 {
		t.Runtime.Engine.Ending(k, thread)
	}
	k.unlock()
	thread.markDead(tick.Section{Control: &t.Control}, failure)

	if c := t.cpu; k.lock() == 0 && k.line.Plain() && !thread.uncounted && t.RunningStackSize() <= maxPooledStack && reuseStacks &&
		c.pooled < maxPooled {
		// The TCB goes in the pool first, so that a successor which has no stack yet is given this very one.
		t.disown()
		c.pool(t)
		c.credit++
		if next := c.queue.Successor(k, thread, ByExit); next != nil {
			k.carry(next, c)
			return &t.Context, &next.Context
		}
		c.credit--
		c.unpool().Thread = thread
	}
	k.leaving(t, ByExit)
	return &t.Context, &k.home
}

// markDead publishes the end of t, with the error that Join will return, and wakes its joiners.
func (t *Thread) markDead(s tick.Section, err error) {
	t.waiters.Lock()
	if err != nil {
		t.OwnExtra().err = err
	}
	gort.Link(&t.TCB, nil)
	fence.Store()
	t.flags |= flagDead
	joiners := t.waiters.PopAll()
	t.waiters.Unlock()
	joiners.Wake(s)
}

// bury cleans up after a thread that has ended and come home.
func (k *Carrier) bury(t *TCB) {
	r, thread := k.rt, t.Thread
	thread.endRaceContext()
	t.disown()
	if c := k.cpu; c != nil && reuseStacks && c.pooled < maxPooled && t.StackSize() <= maxPooledStack {
		c.pool(t)
	} else {
		r.freeTCB(t)
	}
	if !thread.Daemon {
		r.Release(1)
	} else if thread.isGuest() {
		r.Release(lingerer)
	}
}

// Drop ends a thread that is not running, and never will. Joining it returns err.
func (t *Thread) Drop(err error) {
	t.endRaceContext()
	t.Func = nil
	t.markDead(tick.Section{}, err)
}

// DropTCBs frees TCBs that are on no carrier, and ends the threads that are suspended in them without running those.
func (r *Runtime) DropTCBs(tcbs []*TCB) {
	for _, t := range tcbs { // first, or one that leaves a queue might pass a lock to another
		if t.Thread != nil {
			t.awaitSaved()
			t.Withdraw()
		}
	}
	for _, t := range tcbs {
		if thread := t.Thread; thread != nil {
			t.DropCoroutines()
			t.Abandon()
			r.Engine.StopTimer(t)
			thread.Drop(ErrStopped)
			t.disown()
		}
		r.freeTCB(t)
	}
}
