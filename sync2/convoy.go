package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
)

// A convoy is what becomes of a busy RWMutex once a holder has been preempted. The lock is handed to waiters that have no CPU, so
// the next writer has to queue, and everyone queues behind that writer, to be handed the lock in turn. It never ends by itself.
//
// It does end if the threads are preempted while they hold nothing. So when it has gone on for a while, writers end their slices
// before they ask for the lock. Those that have asked are served in order as ever.
type convoy struct {
	absent atomic.Int32 // holders that have been handed the lock, and have yet to run
	length atomic.Int32 // writers in a row that have found some
}

const longConvoy = 16

// standAside is called by a writer that has found the lock taken.
func (c *convoy) standAside() {
	race.Hide()
	long := false
	if c.absent.Load() == 0 {
		c.length.Store(0)
	} else {
		long = c.length.Add(1) > longConvoy
	}
	if race.Show(); long {
		wait.EndSlice()
	}
}
