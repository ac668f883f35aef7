package explore_test

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func TestCellActsAsAVariable(t *testing.T) {
	use := func(t testing.TB) {
		var c explore.Cell[time.Duration]
		require.Zero(t, c.Load())
		c.Store(5)
		require.EqualValues(t, 5, c.Swap(6))
		require.False(t, c.CompareAndSwap(5, 7))
		require.True(t, c.CompareAndSwap(6, 8))
		require.EqualValues(t, -2, explore.Add(&c, -10))

		var boxed explore.Cell[any]
		boxed.Store([]int{1})
		require.Equal(t, []int{1}, boxed.Swap([]int{2}))
		require.False(t, boxed.CompareAndSwap(1, 2))
		require.Panics(t, func() { boxed.CompareAndSwap([]int{2}, nil) })
		require.Equal(t, []int{2}, boxed.Load())
		require.PanicsWithValue(t, "explore: use of a nil *Cell", func() { (*explore.Cell[int])(nil).Load() })
	}
	use(t)
	rig.Run(t, uthread.Config{}, func() { use(t) })
	explore.Check(t, explore.Options{Runs: 1}, use)
}

func TestCellIsAtomicAndOrdersThreadsAndGoroutines(t *testing.T) {
	const parties = 3
	rounds := rig.Scale(10_000)
	rig.EachPreemptive(t, func(t *testing.T) {
		var held explore.Cell[bool]
		var sum explore.Cell[int]
		var wide explore.Cell[[8]int]
		guarded := 0
		work := func(yield func()) {
			for i := range rounds {
				explore.Add(&sum, 1)
				if old := wide.Swap([8]int{0: i, 7: i}); old[0] != old[7] {
					t.Error("a value was torn")
				}
				for !held.CompareAndSwap(false, true) {
					yield()
				}
				guarded++
				held.Store(false)
			}
		}
		var goroutines sync.WaitGroup
		for range parties {
			goroutines.Go(func() { work(runtime.Gosched) })
		}
		rig.Team(t, parties, func(int) { work(uthread.Yield) })
		uthread.Blocking(goroutines.Wait)
		require.Equal(t, 2*parties*rounds, sum.Load())
		require.Equal(t, 2*parties*rounds, guarded)
	})
}
