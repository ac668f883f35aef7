package uthread

import (
	"testing"

	"github.com/stretchr/testify/require"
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
