package main

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func shares(t *testing.T, args ...string) (got []float64) {
	var out strings.Builder
	require.NoError(t, run(args, &out))
	for _, line := range strings.Split(strings.TrimSpace(out.String()), "\n")[1:] {
		var tickets int
		var due, share float64
		_, err := fmt.Sscanf(line, "%d %f%% %f%%", &tickets, &due, &share)
		require.NoError(t, err)
		got = append(got, share)
	}
	return got
}

func TestSharesFollowTickets(t *testing.T) {
	assert.InDeltaSlice(t, []float64{10, 20, 70}, shares(t, "-time=10s"), 2) // over four standard deviations
}

func TestSeedDecidesTheDraws(t *testing.T) {
	assert.Equal(t, shares(t, "-seed=5"), shares(t, "-seed=5"))
	assert.NotEqual(t, shares(t, "-seed=5"), shares(t, "-seed=6"))
}

func TestRunsInRealTime(t *testing.T) {
	got := shares(t, "-real", "-time=50ms", "-tickets=1,1")
	require.Len(t, got, 2)
	assert.InDelta(t, 100, got[0]+got[1], 0.2)
}

func TestBadFlagsAreRejected(t *testing.T) {
	for arg, message := range map[string]string{
		"-tickets=1,x": `"x"`, "-tickets=0": "from 1", "-tickets=": "from 1", "-time=0": "positive", "extra": "unexpected",
	} {
		assert.ErrorContains(t, run([]string{arg}, io.Discard), message)
	}
}
