package stealing

import (
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// When a carrier's timer is set for. A thread that has its CPU to itself takes no ticks.

// startCompeting starts the slice of such a thread, when another arrives.
func (q *queue) startCompeting(k *core.Carrier) {
	q.readClock()
	q.sliceStart = q.now
	q.competing.Store(true)
	k.ArmBy(q.tickAt(), q.now)
}

// arm sets the timer for the next sleeper and, only if another thread could run, for the end of the slice.
func (q *queue) arm(k *core.Carrier) {
	due, competing := q.tickFor(q.timers.NextTimer()), !q.empty()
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

// Sliced leaves out long slices, which a program may use to get a fixed order.
func (q *queue) Sliced() bool { return time.Duration(q.sliceEnd()-q.sliceStart) <= 10*time.Millisecond }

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
