package core

import (
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// A carrier's lock guards its CPU, and that CPU's run queue if the engine keeps one for each.
//
// The carrier itself, its owner, takes it at every switch.
// Anyone else, such as a thief or the monitor, claims it, and does so very rarely. So all the cost is on their side:
//
//	the owner locks                anyone else claims
//	Busy = 1                       set Claimed
//	if Claimed: Busy = 0, wait     heavy fence
//	use the CPU                    wait for Busy == 0
//	Busy = 0                       use the CPU, clear Claimed
//
// Each side writes its flag and then reads the other's, which is only safe with a fence between. The heavy fence,
// membarrier(2), makes every running OS thread execute one, so the owner needs none of its own.

// lock is for the owner, masked. It returns Attention.
func (k *Carrier) lock() uint32 {
	fence.StoreRelease(&k.line.Busy, 1)
	attention := k.line.Attention.Load()
	if attention&(tick.Claimed|tick.Fenced) != 0 {
		gort.Rarely((*Carrier).awaitClaim, k)
		return k.line.Attention.Load()
	}
	return attention
}

func (k *Carrier) unlock() { fence.StoreRelease(&k.line.Busy, 0) }

// Lock is for an engine that is given the caller's own carrier unlocked. It returns k's CPU, or nil if it has none.
func (k *Carrier) Lock() *CPU {
	k.lock()
	return k.cpu
}

// Unlock follows Lock.
func (k *Carrier) Unlock() { k.unlock() }

func (k *Carrier) awaitClaim() {
	for {
		attention := k.line.Attention.Load()
		if attention&tick.Fenced != 0 { // there is no heavy fence, so the owner makes its own
			atomic.StoreUint32(&k.line.Busy, 1)
			attention = k.line.Attention.Load()
		}
		if attention&tick.Claimed == 0 {
			return
		}
		k.unlock()
		for b := (gort.Backoff{}); k.line.Attention.Load()&tick.Claimed != 0; {
			b.Wait()
		}
		fence.StoreRelease(&k.line.Busy, 1)
	}
}

// heavyFence is the rare side's fence against r's carriers. If membarrier is refused, now or from the start, they
// fence for themselves from then on.
func (r *Runtime) heavyFence() {
	if r.fenced.Load() {
		return
	}
	if fence.Heavy(); !fence.LightSuffices() {
		for _, k := range r.listCarriers() {
			k.line.Attention.Or(tick.Fenced)
		}
		fence.Heavy() // for those that had looked already
		r.fenced.Store(true)
	}
}

// TryClaim locks c's carrier from another OS thread, and returns it. It returns nil if that would take more than a
// moment, so the caller may hold its own carrier's lock.
func (c *CPU) TryClaim() *Carrier {
	k := c.owner.Load()
	if k == nil || k.line.Attention.Or(tick.Claimed)&tick.Claimed != 0 {
		return nil
	}
	c.rt.heavyFence()
	for range 256 {
		if atomic.LoadUint32(&k.line.Busy) == 0 {
			if k.cpu == c {
				return k
			}
			break
		}
		gort.Pause(1)
	}
	k.Unclaim()
	return nil
}

// claim is TryClaim that waits. It returns nil once c has been shut down.
// The caller must hold no lock that a carrier might want, other than claims.
func (c *CPU) claim() *Carrier {
	for b := (gort.Backoff{}); !c.down.Load(); b.Wait() {
		k := c.owner.Load()
		if k == nil || k.line.Attention.Or(tick.Claimed)&tick.Claimed != 0 {
			continue
		}
		c.rt.heavyFence()
		for atomic.LoadUint32(&k.line.Busy) != 0 {
			b.Wait()
		}
		if k.cpu == c {
			return k
		}
		k.Unclaim()
	}
	return nil
}

// Unclaim follows TryClaim.
func (k *Carrier) Unclaim() { k.line.Attention.And(^uint32(tick.Claimed)) }
