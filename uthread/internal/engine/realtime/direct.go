package realtime

import (
	"time"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/policy"
)

// A seat is one CPU's core.Queue. It holds no threads, since the policy has them all.
type seat struct {
	engine *engine
	cpu    int
}

func (e *engine) Queue(c *core.CPU) core.Queue { return &seat{e, c.Index} }

// lockNow does not read the clock again just after Ending.
func (s *seat) lockNow() {
	e := s.engine
	if e.Lock(); e.Slots[s.cpu].Entry != nil || e.Waiting > 1 {
		e.Advance(e.clock.Now())
	}
}

// Successor cannot know whom the policy will choose. If that thread has to be run from home, it stays in the CPU's slot, where
// Reschedule finds it.
func (s *seat) Successor(k *core.Carrier, prev *core.Thread, why core.Cause) *core.TCB {
	e := s.engine
	s.lockNow()
	defer e.Unlock()
	if why == core.ByBlock {
		e.Vacate(s.cpu, policy.Blocked)
	}
	if e.Runtime.Duties.Pending() || e.storm.switchFor(e.NextTimer()) <= e.At {
		return nil
	}
	switch next := e.choose(k, s.cpu, why == core.ByYield, 0); {
	case next == nil:
	case next.TCB == nil:
		return k.CPU().Furnish(next)
	case next == prev || k.CanSwitchTo(next.TCB):
		return next.TCB
	}
	return nil
}

// TickBy does without the lock. Each word that it reads is recent enough.
func (s *seat) TickBy(k *core.Carrier, deadline int64) {
	k.ArmBy(s.engine.storm.tickFor(deadline), s.engine.At)
}

// A thread that wakes another often blocks at once. If an idle CPU were rung for the other, the two would keep crossing between
// cores. So a lone waiting thread that outranks nobody is only put on offer, and an idle CPU takes it if it is left for long.

// offerDelay is how long that is.
const offerDelay = 3 * time.Microsecond

// Push leaves a new thread to Admit if it may be refused.
func (s *seat) Push(_ *core.Carrier, t *core.Thread) (pushed bool) {
	e, why := s.engine, policy.Woken
	created := t.State() == core.Nascent
	if created && e.Admitter != nil {
		return false
	}
	pushed = true // even if the policy panics
	s.lockNow()
	defer e.Unlock()
	if created {
		why, _ = policy.Created, e.Enrol(t)
	}
	e.Arrive(t, why, nil)
	switch {
	case e.Waiting > 1 && len(e.Slots) > 1:
		e.spread(-1, true)
	case e.Slots[s.cpu].Entry == nil: // its thread has ended, so it is about to choose
	case len(e.Slots) > 1 && e.idleCPU() >= 0 && e.Victim(dispatch.Unpreemptible) < 0:
		e.offers.Store(e.offers.Load() | 1)
		e.interrupt(-1, 0)
	default:
		e.spread(-1, true)
	}
	return pushed
}

func (e *engine) withdrawOffer() {
	if n := e.offers.Load(); n&1 != 0 {
		e.offers.Store(n + 1)
	}
}

func (e *engine) Queued() bool { return e.offers.Load()&1 != 0 }

func (e *engine) Steal(_ *core.Carrier, c *core.CPU) (stole, traffic bool) {
	offers, seen := e.offers.Load(), &e.offersSeen[c.Index]
	traffic, *seen = offers != *seen, offers
	if offers&1 == 0 {
		return false, traffic
	}
	c.Pause(offerDelay)
	return e.offers.Load() == offers, true
}

func (*seat) Sliced() bool             { return false }
func (*seat) Hasten(*core.Thread) bool { return false }
func (*seat) FavourPreempted()         {}
func (*seat) Clear()                   {}
