package histogram

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestQuantilesAgreeWithASortedList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		times := rapid.SliceOfN(rapid.Int64Range(0, math.MaxInt64), 1, 300).Draw(t, "times")
		var halves [2]Histogram
		for i, d := range times {
			halves[i%2].Add(time.Duration(d))
		}
		h := &halves[0]
		h.Merge(&halves[1])
		slices.Sort(times)
		require.Equal(t, len(times), h.Count())
		for _, percent := range []int{1, 50, 90, 99, 100} {
			want, got := times[(len(times)*percent+99)/100-1], int64(h.Quantile(float64(percent)/100))
			require.Contains(t, times, got)
			require.True(t, got >= want && got-want <= want/32, "%d%%: %d for %d", percent, got, want)
		}
	})
}
