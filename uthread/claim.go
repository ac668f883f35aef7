package uthread

import (
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// The carrier's lock guards its CPU. The owner takes it at every switch, and anyone else very rarely, so
// all the cost is on their side:
//
//	owner                          anyone else
//	Busy = 1                       set Claimed
//	if Claimed: Busy = 0, wait     heavy fence
//	use the CPU                    wait for Busy == 0
//	Busy = 0                       use the CPU, clear Claimed

// lock is for the owner, masked. It returns Attention.
func (k *carrier) lock() uint32 {
	fence.StoreRelease(&k.Busy, 1)
	attention := k.Attention.Load()
	if attention&(tick.Claimed|tick.Fenced) != 0 {
		gort.Rarely((*carrier).awaitClaim, k)
		return k.Attention.Load()
	}
	return attention
}

func (k *carrier) awaitClaim() {
	for {
		attention := k.Attention.Load()
		if attention&tick.Fenced != 0 {
			atomic.StoreUint32(&k.Busy, 1)
			attention = k.Attention.Load()
		}
		if attention&tick.Claimed == 0 {
			return
		}
		k.unlock()
		for b := (gort.Backoff{}); k.Attention.Load()&tick.Claimed != 0; {
			b.Wait()
		}
		fence.StoreRelease(&k.Busy, 1)
	}
}

func (k *carrier) unlock() { fence.StoreRelease(&k.Busy, 0) }

// heavyFence is the rare side's fence against r's carriers. If membarrier is refused, now or from the start, they
// fence for themselves from then on.
func (r *Runtime) heavyFence() {
	if r.fenced.Load() {
		return
	}
	if fence.Heavy(); !fence.LightSuffices() {
		for _, k := range r.listCarriers() {
			k.Attention.Or(tick.Fenced)
		}
		fence.Heavy() // for those that had looked already
		r.fenced.Store(true)
	}
}

// tryClaim locks c's owner from another OS thread, unless that would take more than a moment.
func (c *cpu) tryClaim() *carrier {
	k := c.owner.Load()
	if k == nil || k.Attention.Or(tick.Claimed)&tick.Claimed != 0 {
		return nil
	}
	c.rt.heavyFence()
	for range 256 {
		if atomic.LoadUint32(&k.Busy) == 0 {
			if k.cpu == c {
				return k
			}
			break
		}
		gort.Pause(1)
	}
	k.unclaim()
	return nil
}

// claim locks c's owner from another OS thread. It returns nil once c has been shut down.
// The caller must hold no lock that a carrier might want, other than claims.
func (c *cpu) claim() *carrier {
	for b := (gort.Backoff{}); !c.down.Load(); b.Wait() {
		k := c.owner.Load()
		if k == nil || k.Attention.Or(tick.Claimed)&tick.Claimed != 0 {
			continue
		}
		c.rt.heavyFence()
		for atomic.LoadUint32(&k.Busy) != 0 {
			b.Wait()
		}
		if k.cpu == c {
			return k
		}
		k.unclaim()
	}
	return nil
}

func (k *carrier) unclaim() { k.Attention.And(^uint32(tick.Claimed)) }
