package wait

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryThreadsTokenNamesAHolder(t *testing.T) {
	for _, id := range []uint64{1, 1<<36 - 1, 1 << 36, 1 << 37, math.MaxUint64} {
		var thread Thread
		thread.Identify(id)
		require.Greater(t, TokenIn(thread.Token), Anonymous, "thread %d", id)
	}
}
