package uthread

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/tick"
)

// These guard windows that are a few instructions wide, and so are set up by hand.

var cooperative = Config{CPUs: 1, Quantum: NoPreemption}

func TestNoDirectSwitchToAStackThatIsStillInUse(t *testing.T) {
	require.NoError(t, Run(cooperative, func() {
		other := &cpu{}
		other.queue.push(Self()) // as if it had been woken elsewhere before it had switched out
		require.Nil(t, other.successor(&carrier{}))
	}))
}

func TestEdgeFromAnEarlierWaitIsNotTrusted(t *testing.T) {
	require.NoError(t, Run(cooperative, func() {
		first, second := Go(Park), Go(Park)
		joiner := Go(func() { _, _ = first.Join(), second.Join() })
		Yield()
		e, ok := edgeOf(joiner.task)
		require.True(t, ok && unchanged([]edge{e}))

		first.Unpark()
		require.NoError(t, first.Join())
		Yield()
		_, ok = edgeOf(joiner.task)
		second.Unpark()
		require.True(t, ok)
		require.False(t, unchanged([]edge{e}))
	}))
}

type idleDuty struct{}

func (idleDuty) Discharge(tick.Section) {}

// With a duty in the monitor's hands, a simulation would find nothing to do, and move its clock or report a deadlock.
func TestMonitorLeavesASimulationItsDuties(t *testing.T) {
	r, err := newRuntime(Config{Virtual: true})
	require.NoError(t, err)
	r.duties.add(idleDuty{})
	r.monitor.upkeep(1)
	require.True(t, r.duties.pending.Load())
}
