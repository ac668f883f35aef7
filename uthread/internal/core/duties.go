package core

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// Duties lists the wait queues in which a change of priority may have let a waiter through. An engine finds that out under
// its own lock, where it may not lock a wait queue, so it leaves a note here. The queues are then seen to by whoever
// changed the priority, by a CPU before it reschedules, or by the monitor. A feed that is due is listed here too.
type Duties struct {
	pending atomic.Bool
	lock    gort.Lock
	list    []wait.Duty
}

// Add notes a duty, unless it is nil.
func (ds *Duties) Add(duty wait.Duty) {
	if duty != nil {
		ds.lock.Lock()
		ds.list = append(ds.list, duty)
		ds.pending.Store(true)
		ds.lock.Unlock()
	}
}

// Pending reports whether there are any. If Reschedule returns nil while there are, it is called again after them.
func (ds *Duties) Pending() bool { return ds.pending.Load() }

// discharge needs no lock to be held, not even a carrier's.
func (ds *Duties) discharge(s tick.Section) {
	for ds.Pending() {
		ds.lock.Lock()
		list := ds.list
		ds.list = nil
		ds.pending.Store(false)
		ds.lock.Unlock()
		for _, duty := range list {
			duty.Discharge(s)
		}
	}
}
