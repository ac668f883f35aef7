package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
)

// A convoy is what becomes of a busy RWMutex once a holder has been preempted. The lock is handed to waiters that have no CPU, so
// the next writer has to queue, and everyone queues behind that writer, to be handed the lock in turn. It never ends by itself.
//
// It does end if the threads are preempted while they hold nothing. So when it has gone on for a while, writers end their slices
// until it has drained, before they ask for the lock. Those that have asked are served in order as ever.
type convoy struct {
	absent atomic.Int32 // holders that have been handed the lock, and have yet to run
	length atomic.Int32 // hand-overs; it fades whenever a writer finds none absent
}

const (
	longConvoy = 64      // hand-overs
	respite    = 1 << 14 // hand-overs before the next try, if it has outlasted both of these:
	maxTurns   = 64
	maxTime    = 200e3 // ns
)

// handOver and arrive are called in a Section: for each waiter that is handed the lock, and by that waiter when it runs.

func (c *convoy) handOver() {
	c.absent.Add(1)
	c.length.Add(1)
}

func (c *convoy) arrive() { c.absent.Add(-1) }

// standAside is called by a writer that has found the lock taken.
func (c *convoy) standAside() {
	switch {
	case observed():
	case c.absent.Load() == 0:
		c.length.Store(c.length.Load() * 7 / 8)
	case c.length.Load() > longConvoy:
		start := gort.Nanotime()
		for turns := 1; wait.EndSlice() && c.absent.Load() > 0 && c.length.Load() > 0; turns++ {
			if turns > maxTurns && gort.Nanotime()-start > maxTime {
				c.length.Store(-respite)
			}
		}
	}
}
