package explore_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread/explore"
)

// runsToFind leaves out the shrinking, which takes longer than the search.
func runsToFind(t *testing.T, opts explore.Options, program func()) int {
	t.Helper()
	result := explore.RunUnshrunk(opts, program)
	require.NotNil(t, result.Failure, "seed %d", opts.Seed)
	return result.Runs
}

func TestMixSinglesOutOneOfManyLikeThreads(t *testing.T) {
	threads, seeds := max(rig.Scale(100), 20), max(rig.Scale(3), 1)
	for name, c := range crowds {
		t.Run(name, func(t *testing.T) {
			for _, place := range []int{0, threads / 2, threads - 1} {
				for seed := range uint64(seeds) {
					runsToFind(t, explore.Options{Seed: seed, Runs: 100}, c.program(threads, place))
				}
			}
		})
	}
}

// The two programs make the same steps from stacks at different addresses, as one does in two builds.
func TestAddressesHaveNoSayInTheSearch(t *testing.T) {
	var here crowd = func() (like, odd func()) {
		var a, b explore.Cell[int]
		return func() { a.Store(1); b.Store(1) }, func() { must(a.Load() <= b.Load(), "saw it half done") }
	}
	for seed := range uint64(10) {
		opts := explore.Options{Seed: seed}
		require.Equal(t, runsToFind(t, opts, crowds["reorder"].program(20, 19)), runsToFind(t, opts, here.program(20, 19)))
	}
}
