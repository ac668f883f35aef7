package stealing

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/timers"
)

// A thread's timer is kept by the CPU on which it began to wait, and normally wakes it there. Each heap has its own lock, so
// anyone can stop a timer, or stand in for a CPU that is late.

// A CPU that has other threads waiting wakes its sleepers in batches. They would only queue behind those, and a tick for each would
// take most of its time. So one may go unnoticed for a while, in nanoseconds:
const (
	sleeperBatch = 50e3  // by the CPU's switches
	sleeperDelay = 500e3 // before it is given a tick
)

func (e *engine) StartTimer(t *core.TCB, deadline int64) {
	t.TimerCPU = int16(t.CPU().Index)
	e.queues[t.TimerCPU].timers.StartTimer(t, deadline)
}

func (e *engine) StopTimer(t *core.TCB) { e.queues[t.TimerCPU].timers.StopTimer(t) }

func (e *engine) NextTimer() int64 {
	next := int64(wait.Never)
	for _, q := range e.queues {
		next = min(next, q.timers.NextTimer())
	}
	return next
}

func (q *queue) TickBy(k *core.Carrier, deadline int64) {
	if due := q.tickFor(deadline); !k.ArmedBy(due) {
		k.ArmBy(due, gort.Nanotime()) // q.now may be old
	}
}

// tickFor returns when to take a tick for a sleeper's deadline.
func (q *queue) tickFor(deadline int64) int64 {
	if q.empty() {
		return deadline
	}
	return max(deadline, q.now+sleeperDelay)
}

// wakeSleepers queues those in a heap that were due by a time.
func (q *queue) wakeSleepers(h *timers.Heap, by int64) {
	h.Expire(by, func(t *core.Thread) {
		q.engine.rt.Trace(core.Woken, q.cpu.Index, t, nil)
		if !q.allows(t) {
			q.engine.deliver(t)
			return
		}
		arrive(t, q.now)
		q.pushBack(t)
	})
}

// helpSleepers wakes those of the other CPUs: any that are due if this one is idle, and otherwise the overdue.
func (q *queue) helpSleepers(busy bool) {
	by := q.now
	if busy {
		by -= 2 * sleeperDelay
	}
	for _, other := range q.engine.queues {
		q.wakeSleepers(&other.timers, by)
	}
}
