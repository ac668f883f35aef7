package uthread

import (
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Park blocks the calling thread until [Thread.Unpark]. An Unpark that comes first is kept, and makes the next
// Park return at once, so it is safe to publish oneself as a waiter and then park. There are no spurious
// returns, and nothing else in weft uses the permit. It panics outside a thread.
func Park() { core.MustBeThread("Park").AwaitPermit(nil) }

// ParkTimeout is Park, but gives up after d. It reports whether it was unparked.
func ParkTimeout(d time.Duration) bool {
	return wait.WithTimeout(d, core.MustBeThread("ParkTimeout").AwaitPermit)
}

// Unpark wakes t from Park, or else leaves it a permit. Permits do not add up. It never blocks.
func (t *Thread) Unpark() { t.core.Unpark() }
