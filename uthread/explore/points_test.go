package explore

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// These tests make up Points that no uthread program gives.

func TestTreesDoNotTryEverySeed(t *testing.T) {
	p := &search.Point{Thread: 1, Threads: 1, Kind: search.Choosing, Operation: "seed", Values: 1 << 16, Choices: []search.Choice{{Thread: 1}}, Free: 1}
	r := &runner{steps: 1}

	var full tree
	require.Zero(t, full.pick(r, p))
	require.False(t, full.advance())

	var reduced reducedTree
	reduced.begin()
	require.Zero(t, reduced.pick(r, p))
	require.NoError(t, reduced.learn(r))
	require.False(t, reduced.advance() || reduced.gaps)
}

func TestStepThatSaysTooLittleTouchesEverything(t *testing.T) {
	for _, c := range []struct {
		operation  string
		object     any
		everything bool
	}{{"chan.send", 7, false}, {"chan.send", nil, true}, {"Cond.Wait", 7, true}, {"Novel.Operation", 7, true}} {
		var h history
		h.reset()
		both := []search.Choice{{Thread: 1}, {Thread: 2}}
		h.reach(&search.Point{Thread: 1, Threads: 2, Operation: c.operation, Object: c.object, Choices: both})
		h.begin(both[0])
		h.reach(&search.Point{Thread: 1, Threads: 2, Kind: search.Ended, Choices: both[1:]})
		require.Equal(t, c.everything, h.current().everything, "%v", c)
	}
}
