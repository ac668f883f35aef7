package core

import (
	"sync/atomic"

	"github.com/weft/weft/internal/histogram"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A CPU is the right to run one thread at a time.
type CPU struct {
	// Guarded by the lock of its carrier.
	queue      Queue      // nil unless the engine is Direct
	local      LocalQueue // queue, if it is that
	free       *TCB       // the pool; see tcb.go
	pooled     int
	credit     int64 // see spendCredit
	id, lastID uint64
	pollAt     int64 // see source.go

	// The engine counts these, under the same lock. Others read them without it. The monitor takes a change in Switches for
	// a sign of life.
	Switches, Preemptions, Migrations, Steals uint64
	WakeUps                                   *histogram.Histogram // of the time from being woken to running here

	// Fixed.
	Index int
	rt    *Runtime
	core  int // -1 unless cores are bound

	watches wait.Watchlist // of the waits that began here; it has its own lock

	_     [64]byte                // other CPUs write what follows
	owner atomic.Pointer[Carrier] // nil while the CPU is on its way to a carrier
	sleep atomic.Uint32           // see idle.go; also the futex word of an idle CPU
	rung  atomic.Bool             // there may be work for it
	down  atomic.Bool             // it will have no more carriers
	_     [64]byte
}

// Carrier returns c's carrier, or nil while c is being handed off.
func (c *CPU) Carrier() *Carrier { return c.owner.Load() }

// There are several ways to make a CPU reschedule. They differ in what they do to one that is running a thread.
//
//	call                    an idle CPU         a running thread goes home
//	CPU.Ring                reschedules         not at all
//	CPU.Summon              reschedules         when it next unmasks or takes a tick
//	CPU.Interrupt           reschedules         now, by a signal, or when it unmasks
//	Carrier.TickOnUnmask    (the caller's own)  when it unmasks
//	Carrier.SendHomeOnce    is left alone       at its next switch
//	Carrier.Flag            is left alone       at every switch, until Unflag

// Interrupt makes c reschedule now, whether it is idle or busy. A masked thread goes on until it unmasks.
func (c *CPU) Interrupt() {
	if k := c.Summon(); k != nil {
		k.Kick()
	}
}

// Summon makes c reschedule at once if it is idle, and otherwise when its thread next calls weft or takes a tick. In that
// case it returns the carrier, which the caller may Kick. A CPU that is just going idle may miss it: for that there is Ring.
func (c *CPU) Summon() *Carrier {
	var k *Carrier
	for first := true; first || k != c.owner.Load(); first = false { // the CPU may be changing carriers
		if k = c.owner.Load(); k != nil {
			k.line.Attention.Or(tick.Pending)
		} else {
			c.rung.Store(true)
		}
	}
	switch {
	case k == nil:
	case !c.Busy():
		c.Ring()
	case k.line.IsCaller(): // the caller's own Restore delivers it
	default:
		return k
	}
	return nil
}

// batch is how many thread numbers, and how much credit, a CPU takes at a time.
const batch = 256

// spendCredit counts a new thread as live.
//
// The runtime counts its live threads in one word, which every CPU would fight over. So a CPU adds to it in
// batches, and keeps what it has not used, and what ended threads give back, as credit. It has credit only
// while it runs a thread that counts, since its carrier returns it all on coming home, and with credit it switches to a
// daemon only from there. So the word reaches zero exactly when the last such thread has ended.
func (c *CPU) spendCredit() {
	if c.credit == 0 {
		c.rt.live.Add(batch)
		c.credit = batch
	}
	c.credit--
}

func (c *CPU) returnCredit() {
	if credit := c.credit; credit != 0 {
		c.credit = 0
		c.rt.Release(credit)
	}
}

// nextID numbers a thread, from a batch for the same reason. A small program's threads are numbered in order, and so are
// all under a policy, which may break ties by that.
func (c *CPU) nextID() uint64 {
	if c.id == c.lastID {
		size := uint64(batch)
		if c.lastID < 4*batch || c.local == nil {
			size = 1
		}
		c.lastID = c.rt.ids.Add(size)
		c.id = c.lastID - size
	}
	c.id++
	return c.id
}
