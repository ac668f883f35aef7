package explore_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// shrinkIn searches, and lets the shrinker look at its budget only so many times.
func shrinkIn(t *testing.T, looks int, opts explore.Options, program func()) *explore.Failure {
	t.Helper()
	f := explore.RunUntil(opts, program, func() bool { looks--; return looks < 0 }).Failure
	require.NotNil(t, f)
	require.NotErrorIs(t, f.Err, explore.ErrDiverged)
	return f
}

func TestCrowdIsShrunkToOnePreemptionInFewRuns(t *testing.T) {
	threads := max(rig.Scale(100), 20)
	for name, c := range crowds {
		for _, place := range []int{0, threads - 1} {
			f := shrinkIn(t, 200, explore.Options{Seed: uint64(place)}, c.program(threads, place))
			require.Equal(t, 1, f.Preemptions, "%s, with the odd thread at %d", name, place)
		}
	}
}

func TestIndependentCopiesAreShrunkToOne(t *testing.T) {
	const copies = 100
	inThreads := func() { // so that the threads' numbers depend on the schedule
		for i := range copies / 2 {
			uthread.Go(pairs(1, 1+number(i != copies/4)*2))
		}
	}
	for name, program := range map[string]func(){"all": pairs(copies, 1), "one": pairs(copies, copies), "nested": inThreads} {
		f := shrinkIn(t, 100, explore.Options{}, program)
		requireFailure(t, f, uthread.ErrDeadlock)
		require.Equal(t, 1, f.Preemptions, name)
	}
}

func TestShrinkerStopsWhenToldThatItHasDoneEnough(t *testing.T) {
	const toTell = 4 // runs: the story, and its confirmations
	program, runs := crowds["reorder"].program(20, 19), 0
	result := explore.RunUnshrunk(explore.Options{}, func() { runs++; program() })
	require.Equal(t, result.Runs+toTell, runs)
	require.Greater(t, result.Failure.Preemptions, 1)
	require.ErrorContains(t, explore.Replay(result.Failure.Schedule, program).Err, "half done")
}
