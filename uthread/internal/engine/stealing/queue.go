package stealing

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/timers"
)

// A queue is all that the engine keeps for one CPU. It is that CPU's core.Queue.
type queue struct {
	// Guarded by the lock of the CPU's carrier. Other CPUs peek at the ring's length and at drained.
	ring                    // the runnable threads
	drained    uint32       // times that the ring has become empty
	running    *core.Thread // nil if the CPU is idle
	sliceStart int64
	clock                  // see clock.go
	competing  atomic.Bool // threads are waiting, so the carrier's timer covers the end of the slice
	cpu        *core.CPU
	engine     *engine
	passing          // see passing.go
	balanceAt  int64 // when to balance next
	thief            // see steal.go

	_      [64]byte
	timers timers.Heap // see sleep.go

	_        [64]byte    // others write what follows
	inbox    inbox       // for this CPU alone
	stuck    atomic.Bool // see balance.go
	progress progress    // the monitor's
	_        [64]byte
}

// Push and Successor are the hottest code in weft. Each gathers what is rare behind one test and one call, so that the
// compiler keeps the common case in registers.

// Push puts t at the back, if it may run here.
func (q *queue) Push(k *core.Carrier, t *core.Thread) bool {
	if q.unread--; (q.unread < 0 || q.full() || t.ViaHome || !q.competing.Load()) && !q.beforePush(k, t) {
		return false
	}
	t.ReadyAt = q.now
	q.pushIntoRoom(t)
	if tcb := t.TCB; tcb != nil {
		if tcb.Woken = true; tcb.Place != 0 {
			q.regainPlace(tcb)
		}
	}
	return true
}

func (q *queue) beforePush(k *core.Carrier, t *core.Thread) (allowed bool) {
	if !q.allows(t) {
		return false
	}
	if q.unread < 0 {
		q.sampleClock()
	}
	if q.full() {
		q.resize()
	}
	if !q.competing.Load() {
		q.startCompeting(k)
	}
	return true
}

// Successor takes the thread at the front, if it can be switched to directly. It leaves the timer alone: a tick that
// comes before the new slice has ended costs less than moving the timer at every switch.
func (q *queue) Successor(k *core.Carrier, prev *core.Thread, why core.Cause) *core.TCB {
	if q.empty() {
		if why == core.ByYield {
			return prev.TCB
		}
		return nil
	}
	if q.len() > crowd && why == core.ByBlock && awaitsThreads(prev.TCB) {
		q.lendTurn(prev.TCB)
	}
	thread := q.front()
	next := thread.TCB
	if next != nil && !k.CanSwitchTo(next) {
		return nil
	}
	if q.unread--; q.unread < 0 || next == nil || q.len() > core.CachedThreads {
		if next = q.beforeSwitch(thread, why); next == nil {
			return nil
		}
	}
	q.dropStarted()
	q.begin(thread)

	switch why {
	case core.ByYield:
		prev.SetState(core.Runnable)
		prev.ReadyAt = q.now
		q.pushStarted(prev)
	case core.ByEager:
		prev.SetState(core.Runnable)
		prev.ReadyAt = q.now
		q.pushFront(prev)
	default:
		if q.empty() {
			q.drained++
		}
	}
	q.turnStart = q.tail
	if next.Woken && thread.ReadyAt == q.now { // count's usual case, while the clock is only sampled
		next.Woken = false
		q.cpu.WakeUps.Add(0)
	}
	if next.Woken || next.CPU() != q.cpu {
		q.count(thread, next)
	}
	return next
}

// beforeSwitch returns the TCB of the thread at the front, or nil if that is not to be switched to after all.
func (q *queue) beforeSwitch(thread *core.Thread, why core.Cause) *core.TCB {
	if q.len() > core.CachedThreads {
		core.Foresee(q.at(3), q.at(6), q.at(9))
	}
	if q.unread < 0 {
		if q.sampleClock(); q.timers.NextTimer() <= q.now-sleeperBatch {
			return nil
		}
	}
	switch {
	case thread.TCB != nil:
		return thread.TCB
	case why == core.ByEager && !q.mayPass():
		return nil
	default:
		return q.cpu.Furnish(thread)
	}
}

// begin starts the slice of a thread that has been taken from the ring.
func (q *queue) begin(t *core.Thread) {
	t.SetState(core.Running)
	t.Waited += q.now - t.ReadyAt
	gort.Link(&q.running, t) // its TCB keeps it alive, and lets go with a write barrier
	q.sliceStart = q.now
	q.cpu.Switches++
	t.Switches++
}

// count follows begin for a thread that has a TCB, and notes a wake-up or a migration.
func (q *queue) count(t *core.Thread, tcb *core.TCB) {
	if tcb.Woken {
		tcb.Woken = false
		q.cpu.WakeUps.Add(time.Duration(q.now - t.ReadyAt))
	}
	if tcb.CPU() != q.cpu && t.Switches > 1 {
		q.cpu.Migrations++
		t.Migrations++
	}
}

func (q *queue) FavourPreempted() {
	q.promote(1<<14, func(t *core.Thread) bool { return t.TCB != nil && t.TCB.Interrupted() })
}

func (q *queue) Clear() { q.ring, q.running = ring{}, nil }
