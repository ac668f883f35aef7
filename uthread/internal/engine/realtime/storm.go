package realtime

import (
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A sleeper normally gets a tick at its deadline, since it may outrank a running thread. In a storm, sleepers fall due faster
// than ticks can be taken, and one for each would leave no time for the threads. So they are then woken in batches: at a switch
// if there has been no batch for stormSwitch, and failing that by a tick after stormTick. The times are in nanoseconds.
type storm struct {
	force  int64 // rises while sleepers wake less than stormGap apart, and falls while they do not
	wokeAt int64
}

const (
	stormGap    = 25e3
	stormForce  = 64 * stormGap
	stormSwitch = 30e3
	stormTick   = 500e3
)

func (e *engine) wakeSleeper(t *core.Thread) {
	s := &e.storm
	s.force, s.wokeAt = min(max(s.force+stormGap-(e.At-s.wokeAt), 0), 2*stormForce), e.At
	if e.Route(t, policy.Woken, nil) == e.Dispatcher {
		e.Arrive(t, policy.Woken, nil)
	} else {
		e.outbox = append(e.outbox, t)
	}
}

// tickFor returns when to take a tick for a sleeper's deadline.
func (s *storm) tickFor(deadline int64) int64 { return s.delay(deadline, stormTick) }

// switchFor returns from when a switch should go home for it.
func (s *storm) switchFor(deadline int64) int64 { return s.delay(deadline, stormSwitch) }

func (s *storm) delay(deadline, interval int64) int64 {
	if s.force < stormForce {
		return deadline
	}
	return max(deadline, s.wokeAt+interval)
}
