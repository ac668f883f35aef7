package simulation

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/internal/inspect"
)

// A stall is what the engine and the monitor know of a clock that has stopped. Either nothing more can happen by itself,
// or a thread is running code that never calls Work.
type stall struct {
	pollAt     atomic.Int64 // in real time, when to look at contexts and the outside again; 0 for never
	deadlocked atomic.Bool  // for the monitor to report
	looked     bool         // the runtime's Outside has been seen to since a thread last ran
	progress   int64        // changes when time moves or a thread arrives

	// The monitor's.
	stillAt    int64 // progress, at its last look
	stillSince int64 // when that last changed; Never once it has warned
}

const stillWarning = 5 * time.Second

// lookOutside reports whether it has made that a duty.
func (e *engine) lookOutside() bool {
	r := e.first.Runtime
	if r.Outside == nil || e.looked {
		return false
	}
	e.looked = true
	r.Duties.Add(r.Outside)
	return true
}

// stalled is called when nothing more can happen by itself, or the clock is held.
func (e *engine) stalled(held bool) {
	e.looked = false
	switch r := e.first.Runtime; {
	case held || e.contexts.Any() || r.Outside != nil && r.AwaitsOutside():
		e.pollAt.Store(wait.Later(gort.Nanotime(), core.MonitorPeriod))
	case !r.CutOff() || r.Live() == 0:
	case slices.ContainsFunc(e.slots, func(s *dispatch.Slot) bool { return s.Entry != nil }):
		r.Stop(errors.New("uthread: Work would go on past the end of simulated time, about 292 years from its start"))
	default:
		e.deadlocked.Store(true)
		r.WakeMonitor()
	}
}

// IdleUntil is only asked when the simulation waits for the world outside.
func (e *engine) IdleUntil(*core.CPU) int64 {
	if pollAt := e.pollAt.Load(); pollAt != 0 {
		return pollAt
	}
	return wait.Never
}

// Watch reports a deadlock, and warns of a thread that holds up the clock.
func (e *engine) Watch(now int64) {
	r := e.first.Runtime
	if e.deadlocked.Load() {
		r.Stop(inspect.Deadlock(r, inspect.FindCycle(r)))
	}
	k, progress := r.CPUs[0].Carrier(), e.progress
	if k == nil || !r.CPUs[0].Busy() || progress != e.stillAt {
		e.stillSince, e.stillAt = now, progress
		return
	}
	if t := k.Carried(); t != nil && e.stillSince != wait.Never && now-e.stillSince > int64(stillWarning) {
		if thread := t.Thread; thread != nil {
			e.stillSince = wait.Never
			r.Warn(errors.New("uthread: simulated time has stood still for " + stillWarning.String() + " in " + thread.Label() +
				". Nothing preempts a simulated thread that spins, or that blocks in Go; it must call Work or Sleep, " +
				"or wait in package sync2\n" + k.Stack()))
		}
	}
}
