package stealing

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// A queue is all that the engine keeps for one CPU. It is that CPU's core.Queue.
type queue struct {
	// Guarded by the lock of the CPU's carrier. Other CPUs peek at the ring's length and at drained.
	ring                     // the runnable threads
	drained     uint32       // times that the ring has become empty
	running     *core.Thread // nil if the CPU is idle
	sliceStart  int64
	clock                   // see clock.go
	competing   atomic.Bool // threads are waiting, so the carrier's timer covers the end of the slice
	cpu         *core.CPU
	engine      *engine
	passedOver  uint32 // the place in the ring of the first thread that Eager ones have gone ahead of
	passedSince int64
	balanceAt   int64    // when to balance next
	seenDrained []uint32 // of each CPU, when this one last looked for something to steal

	_        [64]byte    // others write what follows
	stuck    atomic.Bool // see balance.go
	progress progress    // the monitor's
	_        [64]byte
}

// Push and Successor are the hottest code in weft. Each gathers what is rare behind one test and one call, so that the
// compiler keeps the common case in registers.

// Push puts t at the back.
func (q *queue) Push(k *core.Carrier, t *core.Thread) bool {
	if q.unread--; q.unread < 0 || q.full() || !q.competing.Load() {
		q.beforePush(k)
	}
	t.ReadyAt = q.now
	q.pushIntoRoom(t)
	return true
}

func (q *queue) beforePush(k *core.Carrier) {
	if q.unread < 0 {
		q.sampleClock()
	}
	if q.full() {
		q.resize()
	}
	if !q.competing.Load() {
		q.startCompeting(k)
	}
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
	thread := q.front()
	next := thread.TCB
	if next != nil && !k.CanSwitchTo(next) {
		return nil
	}
	if q.unread--; q.unread < 0 || next == nil || q.len() > cachedThreads {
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
	return next
}

// beforeSwitch returns the TCB of the thread at the front, or nil if that is not to be switched to after all.
func (q *queue) beforeSwitch(thread *core.Thread, why core.Cause) *core.TCB {
	if q.unread < 0 {
		q.sampleClock()
	}
	if q.len() > cachedThreads { // fetch a stack some way along; the processor foresees the Threads and TCBs itself
		if t := q.at(5).TCB; t != nil {
			t.PrefetchStack()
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

// cachedThreads is about how many threads can take turns without leaving the processor's caches.
const cachedThreads = 256

// begin starts the slice of a thread that has been taken from the ring.
func (q *queue) begin(t *core.Thread) {
	t.SetState(core.Running)
	t.Waited += q.now - t.ReadyAt
	gort.Link(&q.running, t) // its TCB keeps it alive, and lets go with a write barrier
	q.sliceStart = q.now
	q.cpu.Switches++
}

// Hasten agrees if nobody has been queued behind the child, and nobody has stolen it.
func (q *queue) Hasten(child *core.Thread) bool {
	if q.empty() || q.back() != child {
		return false
	}
	q.rotateBack()
	return true
}

// mayPass is asked before the Eager thread at the front goes ahead of the rest. Such threads, and their
// creators, may do that for one quantum between them.
func (q *queue) mayPass() bool {
	if ahead := q.passedOver - q.head; ahead == 0 || ahead >= uint32(q.len()) { // it has had its turn, or there is none
		q.passedOver, q.passedSince = q.head+1, q.now
	}
	return time.Duration(q.now-q.passedSince) < core.Slice(q.engine.rt.Config.Quantum)
}

func (q *queue) HastenPreempted() {
	q.promote(1<<14, func(t *core.Thread) bool { return t.TCB != nil && t.TCB.Interrupted() })
}

func (q *queue) Clear() { q.ring, q.running = ring{}, nil }

// The rest sets the timer. A thread that has its CPU to itself takes no ticks.

// startCompeting starts the slice of such a thread, when another arrives.
func (q *queue) startCompeting(k *core.Carrier) {
	q.readClock()
	q.sliceStart = q.now
	q.competing.Store(true)
	k.ArmBy(q.tickAt(), q.now)
}

// arm sets the timer for the next sleeper and, only if another thread could run, for the end of the slice.
func (q *queue) arm(k *core.Carrier) {
	due, competing := q.engine.NextTimer(), !q.empty()
	if competing {
		due = min(due, q.tickAt())
		q.engine.rt.ShareWork()
	} else if k.Flagged() { // another CPU has threads for it
		due = min(due, q.sliceEnd())
	}
	if q.competing.Load() != competing {
		q.competing.Store(competing)
	}
	k.ArmBy(due, q.now)
}

// summon makes q's CPU reschedule by the end of the running thread's slice. It needs no lock: arm sets competing before the
// carrier looks for a summons one last time.
func (q *queue) summon() {
	if k := q.cpu.Summon(); k != nil && !q.competing.Load() {
		k.Kick()
	}
}

// tickAt returns when a CPU that has threads waiting must next reschedule.
func (q *queue) tickAt() int64 {
	if q.engine.rt.Config.Quantum == core.NoPreemption { // no signals, then, and only the monitor sees that it is stuck
		return q.sliceEnd()
	}
	return min(q.sliceEnd(), q.stuckAt())
}

// sliceEnd returns when the running thread's slice ends.
func (q *queue) sliceEnd() int64 {
	x, quantum := q.running.Extra(), q.engine.rt.Config.Quantum
	if x.Unpreemptible {
		return wait.Never
	} else if x.Quantum != 0 {
		quantum = x.Quantum
	}
	return wait.Later(q.sliceStart, core.Slice(quantum))
}
