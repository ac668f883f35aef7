package gort_test

import (
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

func TestScannerIsNoGoroutineOfTheProgram(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	before := runtime.NumGoroutine()
	synctest.Test(t, func(t *testing.T) { coroutine(t, runtime.GC).Resume() }) // which would wait for it
	coroutine(t, runtime.GC).Resume()
	require.Equal(t, before, runtime.NumGoroutine())
	all := make([]byte, 1<<20)
	require.NotContains(t, string(all[:runtime.Stack(all, true)]), "weftScan")
}

func TestScannerWorksUnderEverySetting(t *testing.T) {
	for _, setting := range []string{"GOMAXPROCS=1", "GOMAXPROCS=16", "GODEBUG=gcstoptheworld=1", "GODEBUG=gcstoptheworld=2",
		"GODEBUG=gccheckmark=1", "GODEBUG=gcshrinkstackoff=1", "GODEBUG=asyncpreemptoff=1"} {
		t.Run(setting, func(t *testing.T) {
			if !rig.Isolate(t, setting) {
				return
			}
			coroutines := make([]*weft.Coroutine, 9000) // in three chunks of the registry, so that there are helpers
			if race.Enabled {
				coroutines = coroutines[:500]
			}
			for i := range coroutines {
				coroutines[i] = coroutine(t, func() {
					kept, ref := newObject()
					weft.Suspend()
					assert.NotNil(t, ref.Value())
					runtime.KeepAlive(kept)
				})
				coroutines[i].Resume()
			}
			rig.Collect()
			for _, c := range coroutines {
				c.Resume()
			}
		})
	}
}

// Such a thread may have to wait for the cycle to end, with its runtime's only CPU.
func TestScannerNeedsNothingOfAMaskedThread(t *testing.T) {
	if !rig.Isolate(t, "GOGC=1", "GODEBUG=clobberfree=1") {
		return
	}
	rig.Run(t, rig.OneCPU, func() {
		var end sync2.WaitGroup
		end.Add(1)
		defer end.Done()
		for range 200 {
			uthread.Go(func() { descend(200, end.Wait) })
		}
		uthread.Yield()
		defer timer.Mask().Restore()
		var stats debug.GCStats
		debug.ReadGCStats(&stats)
		for goal := stats.NumGC + 20; stats.NumGC < goal; debug.ReadGCStats(&stats) {
			for range 1000 {
				newObject()
			}
		}
		assert.Zero(t, rig.Stats().HandOffs)
	})
}
