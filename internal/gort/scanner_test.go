package gort_test

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

// suspendMany leaves objects on the stacks of n coroutines. check ends those, and asserts that the objects have survived.
func suspendMany(t *testing.T, n int) (check func()) {
	coroutines := make([]*weft.Coroutine, n)
	for i := range coroutines {
		coroutines[i] = coroutine(t, func() {
			kept, ref := newObject()
			weft.Suspend()
			assert.NotNil(t, ref.Value())
			runtime.KeepAlive(kept)
		})
		coroutines[i].Resume()
	}
	return func() {
		for _, c := range coroutines {
			c.Resume()
		}
	}
}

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
			check := suspendMany(t, 500)
			rig.Collect()
			check()
		})
	}
}

func TestBuildThatLacksAFunctionLosesNothing(t *testing.T) {
	for _, stackScan := range []bool{false, true} {
		t.Run(fmt.Sprint(stackScan), func(t *testing.T) {
			if rig.Isolate(t, "GOGC=off") {
				check := suspendMany(t, 50)
				gort.Inline(stackScan)
				rig.Collect()
				check()
			}
		})
	}
}

func TestScannerThatFallsBehindGetsHelpers(t *testing.T) {
	if !byHand(t) {
		return
	}
	check := suspendMany(t, 2000)
	gort.StartCycle()
	gort.Backdate(time.Second)
	finishCycle()
	assert.Greater(t, gort.Helpers(), int64(3))
	check()
}

// Were it waiting for the semaphore when the next hook took that, nobody would give it back.
func TestScannerLeavesTheEndOfACycleToOthers(t *testing.T) {
	if !rig.Isolate(t, "GOGC=off", "GOMAXPROCS=2") {
		return
	}
	for range 20 { // so that the scan outlasts Go's own marking
		c := coroutine(t, func() { descend(20_000, weft.Suspend) })
		defer c.Close()
		c.Resume()
	}
	gort.StartCycle()
	giveBack := gort.TakeSemaphore()
	await(func() bool { return slices.Contains([]string{"chan receive", "semacquire"}, gort.ScannerWaitsIn()) })
	assert.Equal(t, "chan receive", gort.ScannerWaitsIn())
	giveBack()
	await(func() bool { return !gort.Marking() })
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
