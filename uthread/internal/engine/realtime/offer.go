package realtime

import (
	"time"

	"github.com/weft/weft/uthread/internal/core"
)

// A thread that wakes another often blocks at once. If an idle CPU were rung for the other, the two would keep crossing between
// cores. So a lone waiting thread that outranks nobody is only put on offer, and an idle CPU takes it if it is left for long.

// offerDelay is how long that is.
const offerDelay = 3 * time.Microsecond

// offer and withdrawOffer need the lock.

func (e *engine) offer() { e.offers.Store(e.offers.Load() | 1) }

func (e *engine) withdrawOffer() {
	if n := e.offers.Load(); n&1 != 0 {
		e.offers.Store(n + 1)
	}
}

func (e *engine) Queued() bool { return e.offers.Load()&1 != 0 }

// Steal takes nothing. It only says that this CPU should reschedule.
func (e *engine) Steal(_ *core.Carrier, c *core.CPU) (stole, traffic bool) {
	offers, seen := e.offers.Load(), &e.offersSeen[c.Index]
	traffic, *seen = offers != *seen, offers
	if offers&1 == 0 {
		return false, traffic
	}
	c.Pause(offerDelay)
	return e.offers.Load() == offers, true
}
