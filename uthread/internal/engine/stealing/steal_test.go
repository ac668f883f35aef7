package stealing_test

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

func TestIdleCPUStealsFromOneThatNeverYields(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: uthread.NoPreemption}, func() {
		defer timer.Mask().Restore()
		for range 20 {
			var ran atomic.Bool
			uthread.Go(func() { ran.Store(true) })
			for !ran.Load() {
				runtime.Gosched() // which keeps the CPU, but lets the thief have Go's P if there is only one
			}
		}
		require.GreaterOrEqual(t, rig.Stats().Steals, uint64(20))
	})
}

// A thief and an owner that are both in a queue at once lose threads, or run them twice.
func TestStealingNeverOverlapsWithTheOwner(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: uthread.NoPreemption}, func() {
		for uthread.Now() < 2*time.Second {
			var ran atomic.Int32
			rig.Team(t, 4, func(id int) {
				for range id * 30 {
					uthread.Yield()
				}
				ran.Add(1)
			})
			require.EqualValues(t, 4, ran.Load())
		}
	})
}

func TestStealingWorksWithoutMembarrier(t *testing.T) {
	if rig.Isolate(t) {
		fence.RefuseMembarrier()
		TestIdleCPUStealsFromOneThatNeverYields(t)
	}
}
