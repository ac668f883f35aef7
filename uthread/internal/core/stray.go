package core

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A stray is a carrier that goes on running its thread after its CPU has gone to a spare. The thread was blocked in Go or the
// kernel, or was about to be, or was evicted. It comes home when it next masks or takes a tick, and queues for a CPU.

// handOff passes the CPU of k, which is locked or claimed, to spare. k becomes a stray.
func (r *Runtime) handOff(k, spare *Carrier) {
	k.markBlockedInGo(k.current)
	r.letStray(k, spare, handover{})
}

// markBlockedInGo takes t, which is not waiting in weft, off k's CPU.
func (k *Carrier) markBlockedInGo(t *TCB) {
	t.Kind = wait.Go
	t.Thread.SetState(Blocked)
	k.rt.Engine.Blocking(k, t.Thread, nil)
}

// letStray is the second half of handOff, for a thread that the engine has already taken off the CPU.
func (r *Runtime) letStray(k, spare *Carrier, h handover) {
	r.AddExternal(1)
	k.strayedAt.Store(gort.Nanotime())
	r.strays.Add(1)
	r.handOffs.Add(1)
	k.stray.Store(true)
	h.cpu = k.giveUpCPU()
	spare.post(h)
}

// strayCameHome queues the thread of a carrier that has no CPU. Unless the runtime is stopping, a thread
// gets a CPU back before it blocks or ends.
func (k *Carrier) strayCameHome(t *Thread, extra *tcbExtra, why Cause) {
	r := k.rt
	if why != ByBlock && why != ByExit && !r.stopping.Load() && (extra == nil || !extra.eviction.end()) {
		t.SetState(Runnable)
		r.Engine.Ready(t, policy.Woken, nil)
	}
	if k.stray.Swap(false) {
		r.AddExternal(-1)
		r.strays.Add(-1)
	}
	k.steppedOut.Store(false)
}

// StepOut begins uthread.Blocking. It gives up the CPU, if there is a spare to take it, and unmasks the calling thread.
// It returns the mask count, for StepIn. Both are for the program.
//
//go:norace
func (t *TCB) StepOut() (masks int32) {
	t.Enter()
	if masks = t.Masks - 1; masks > 0 {
		t.releaseGuard()
	}
	Hidden(func() {
		r, k := t.Runtime, t.carrier()
		if k.lock(); k.cpu != nil && r.Virtual == nil {
			if spare := r.reserveSpare(); spare != nil {
				k.line.Idle.Store(true)
				k.line.Arm(0)
				k.line.Served(0)
				k.steppedOut.Store(true)
				r.handOff(k, spare)
			}
		}
		k.unlock()
	})
	t.SetMasks(0)
	return masks
}

// StepIn waits for a CPU, which masking does for any stray, and restores the mask count.
//
//go:norace
func (t *TCB) StepIn(masks int32) {
	t.Enter()
	if masks > 0 {
		t.acquireGuard()
	}
	t.SetMasks(masks + 1)
	t.Leave()
}
