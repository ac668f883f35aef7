package realtime

import (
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
			e.Requeue(s.cpu, policy.Yielded)
		case core.ByBlock:
			e.Vacate(s.cpu, policy.Blocked)
		default: // Ending has emptied the slot
		}
		if why != core.ByBlock || !e.Runtime.Duties.Pending() {
			chosen := e.Take()
			if e.Place(s.cpu, chosen); chosen != nil {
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
	e, timing := s.engine, &s.engine.timings[s.cpu]
	timing.due = min(e.NextPolicyTick(), e.storm.tickFor(e.NextTimer()))
	if timing.alone = e.Slicer == nil && e.Waiting == 0; !timing.alone {
		timing.due = min(timing.due, e.Slots[s.cpu].SliceEnd)
	}
	k.ArmBy(timing.due, e.At)
	// A policy that goes by rank alone has chosen the best that waited, so busy CPUs have nothing new to hear. But since Ending
	// this CPU has seemed idle, and they have not been told of any who came meanwhile.
	if len(e.Slots) > 1 && (why == core.ByExit || e.idleCPU() >= 0 || e.Timed() || e.Preempter != nil && !e.builtIn) {
		e.spread(s.cpu, true)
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

// Push leaves a new thread to Admit if it may be refused. A built-in policy refuses only periodic ones, which do not come here.
func (s *seat) Push(k *core.Carrier, t *core.Thread) (pushed bool) {
	e, why, returned := s.engine, policy.Woken, false
	created := t.State() == core.Nascent
	if created && e.Admitter != nil && !e.builtIn {
		return false
	}
	e.Lock()
	defer func() {
		if !returned {
			pushed = true
			e.Rescue(recover())
		}
	}()
	ended := e.Slots[s.cpu].Entry == nil && e.Waiting == 0 // so this CPU is about to choose t
	if !ended {
		e.Advance(e.clock.Now())
	}
	if created {
		why, _ = policy.Created, e.Enrol(t)
	}
	if e.Arrive(t, why, nil); !ended {
		s.announce(k)
	}
	returned = true
	e.Release()
	return true
}

// announce is spread for a thread that the running one has made runnable.
func (s *seat) announce(k *core.Carrier) {
	e, timing := s.engine, &s.engine.timings[s.cpu]
	idle := e.idleCPU() >= 0
	if !idle && timing.alone && timing.due != 0 { // spread would send this CPU home to set its timer
		timing.due = min(timing.due, e.sliceEnd(s.cpu))
		k.ArmBy(timing.due, e.At)
	}
	switch {
	case idle && e.Waiting > 1, e.Preempter != nil && e.Victim(dispatch.Unpreemptible) >= 0:
		e.spread(-1, true)
	case idle:
		e.offer()
		e.interrupt(-1, 0)
	case e.Timed() || e.Slicer == nil && len(e.Slots) > 1: // another timer may be set too late
		e.interrupt(-1, e.Waiting)
	}
}
