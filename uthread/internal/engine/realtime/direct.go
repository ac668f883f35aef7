package realtime

import (
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/policy"
)

// A seat is one CPU's core.Queue. It holds no threads, since the policy has them all.
type seat struct {
	engine *engine
	slot   *dispatch.Slot
	timing *timing
}

func (e *engine) Queue(c *core.CPU) core.Queue { return &seat{e, e.slotOf(c), e.timingOf(e.slotOf(c))} }

// Successor and Push are the hottest code under a policy. Each reads the clock unless its CPU has just done so in Ending, and defers
// only a test, to save a call of recover.

// Successor leaves timers that are due to Reschedule. It cannot know whom the policy will choose. If that thread has to be run
// from home, it stays in the CPU's slot, where Reschedule finds it.
func (s *seat) Successor(k *core.Carrier, prev *core.Thread, why core.Cause) (next *core.TCB) {
	e, returned := s.engine, false
	e.Lock()
	defer func() {
		if !returned {
			e.Rescue(recover())
		}
	}()
	if why != core.ByExit || e.Waiting > 1 {
		e.Advance(e.clock.Now())
	}
	if min(e.storm.switchFor(e.NextTimer()), e.NextPolicyTick()) > e.At {
		switch why {
		case core.ByYield:
			e.Requeue(s.slot, policy.Yielded)
		case core.ByBlock:
			e.Vacate(s.slot, policy.Blocked)
		default: // Ending has emptied the slot
		}
		if why != core.ByBlock || !e.Runtime.Duties.Pending() {
			chosen := e.Take(s.slot)
			if e.Place(s.slot, chosen); chosen != nil {
				next = s.start(k, prev, chosen.Thread, why)
			}
		}
	}
	returned = true
	e.Release()
	return next
}

// start sets the timer for a thread that has been placed, and returns its TCB, if it can be switched to directly.
func (s *seat) start(k *core.Carrier, prev, chosen *core.Thread, why core.Cause) *core.TCB {
	if chosen.TCB != nil && chosen != prev && !k.CanSwitchTo(chosen.TCB) {
		return nil
	}
	e, timing := s.engine, s.timing
	timing.due = min(e.NextPolicyTick(), e.storm.tickFor(e.NextTimer()))
	if timing.alone = !e.Sliced && e.Waiting == 0; !timing.alone {
		timing.due = min(timing.due, s.slot.SliceEnd)
	}
	k.ArmBy(timing.due, e.At)
	// A policy that goes by rank alone has chosen the best that waited, so busy CPUs have nothing new to hear. But since Ending
	// this CPU has seemed idle, and they have not been told of any who came meanwhile.
	if len(e.Slots) > 1 && (why == core.ByExit || e.anyIdle() || e.Timed() || e.Choosy() || e.Preempter != nil && !e.BuiltIn) {
		e.spread(s.slot, true)
	}
	if chosen.TCB == nil { // last, for it could not be undone if the policy panicked
		return k.CPU().Furnish(chosen)
	}
	return chosen.TCB
}

// TickBy does without the lock. Each word that it reads is recent enough.
func (s *seat) TickBy(k *core.Carrier, deadline int64) {
	k.ArmBy(s.engine.storm.tickFor(deadline), s.engine.At)
}

// Push leaves a new thread to Admit if it may be refused, by the policy or for its affinity. A built-in policy refuses only periodic
// ones, which do not come here.
func (s *seat) Push(k *core.Carrier, t *core.Thread) (pushed bool) {
	e, why, returned := s.engine, policy.Woken, false
	created := t.State() == core.Nascent
	if created && !e.BuiltIn && (e.Admitter != nil || t.ViaHome) {
		return false
	}
	e.Lock()
	defer func() {
		if !returned {
			pushed = true
			e.Rescue(recover())
		}
	}()
	ended := s.slot.Entry == nil && e.Waiting == 0 // so this CPU is about to choose t
	if !ended {
		e.Advance(e.clock.Now())
	}
	if created {
		why, _ = policy.Created, e.Enrol(e.NewEntry(t))
	}
	if e.Arrive(t, why, nil); !ended || e.Choosy() {
		s.announce(k)
	}
	returned = true
	e.Release()
	return true
}

// announce is spread for a thread that the running one has made runnable.
func (s *seat) announce(k *core.Carrier) {
	e, timing := s.engine, s.timing
	idle := e.anyIdle()
	if !idle && timing.alone && timing.due != 0 { // spread would send this CPU home to set its timer
		timing.due = min(timing.due, e.sliceEnd(s.slot))
		k.ArmBy(timing.due, e.At)
	}
	switch {
	case idle && e.Waiting > 1, e.Choosy(), e.Preempter != nil && e.Victim(dispatch.Unpreemptible) != nil:
		e.spread(nil, true)
	case idle:
		e.offer()
		e.interrupt(nil, 0)
	case e.Timed() || !e.Sliced && len(e.Slots) > 1: // another timer may be set too late
		e.interrupt(nil, e.Waiting)
	}
}
