package testhost

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSlowStageHasItsRunsButStillEnds(t *testing.T) {
	a := allowance{time.Second, 10}
	require.False(t, a.isSpent(time.Second/2, 1000))
	require.True(t, a.isSpent(2*time.Second, 10))
	require.False(t, a.isSpent(2*time.Second, 9))
	require.True(t, a.isSpent(2*time.Second+runTime, 1))
	require.False(t, forSearching(0).isSpent(time.Hour, 1000))
}
