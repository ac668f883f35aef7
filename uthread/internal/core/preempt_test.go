package core_test

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

func TestEmptyLoopIsPreempted(t *testing.T) {
	rig.EachPreemptive(t, func(t *testing.T) {
		for range 5 {
			uthread.Go(rig.SpinForEver, uthread.Daemon())
		}
		rig.Await(t, "spinners have been preempted", func() bool { return rig.Stats().Preemptions > 10 })
	})
}

// Nearly every tick lands in the library, where ticks are put off.
func TestLoopThatOnlyCallsTheLibraryIsPreempted(t *testing.T) {
	var n atomic.Int64
	var mu sync.Mutex
	mu.Lock()
	for _, call := range []func(){func() { n.Add(1) }, func() { mu.TryLock() }, func() { os.Getpid() }} {
		rig.Run(t, uthread.Config{CPUs: 1}, func() {
			uthread.Go(func() {
				for {
					call()
				}
			}, uthread.Daemon())
			uthread.Yield()
			require.Positive(t, rig.Stats().Preemptions)
		})
	}
}

func TestRegistersSurvivePreemption(t *testing.T) {
	const threads = 6
	var ints [threads]uint64
	var floats [threads]float64
	for id := range threads {
		ints[id], floats[id] = rig.Churn(uint64(id))
	}
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
		rig.Team(t, threads, func(id int) {
			for rig.Stats().Preemptions < 1000 {
				i, f := rig.Churn(uint64(id))
				require.Equal(t, ints[id], i)
				require.Equal(t, floats[id], f)
			}
		})
	})
}

// increment leaves a wide gap between its load and its store.
//
//go:noinline
//go:norace
func increment(counter *int) {
	value := *counter
	dawdle()
	*counter = value + 1
}

//go:noinline
func dawdle() {
	waste := 0
	for i := range 200 {
		waste = waste*31 + i
	}
	runtime.KeepAlive(waste)
}

func lostUpdates(t *testing.T, update func(counter *int)) int {
	var counter int
	var updates atomic.Int64
	rig.Run(t, rig.ShortSlices, func() {
		rig.Team(t, 4, func(int) {
			for rig.Stats().Preemptions < 300 {
				for range 1000 {
					update(&counter)
				}
				updates.Add(1000)
			}
		})
	})
	return int(updates.Load()) - counter
}

func TestOnlyAGuardKeepsACounterExact(t *testing.T) {
	require.Positive(t, lostUpdates(t, increment))
	require.Zero(t, lostUpdates(t, func(counter *int) {
		defer timer.Mask().Restore()
		increment(counter)
	}))
}

func TestSwitchesAndHandOffsAllocateNothing(t *testing.T) {
	if race.Enabled {
		t.Skip("the race detector allocates")
	}
	rig.Run(t, rig.OneCPU, func() {
		ball := sync2.NewChan[int](0)
		uthread.Go(func() {
			for range ball.All() {
				uthread.Yield()
			}
		})
		defer ball.Close()
		var allocations float64
		func() {
			defer timer.Mask().Restore() // AllocsPerRun stops the world, which would look like blocking
			allocations = testing.AllocsPerRun(1000, func() {
				ball.Send(0)
				uthread.Yield()
				uthread.Sleep(1)
			})
		}()
		require.Zero(t, allocations)
	})
}

func TestHandOffsAndPreemptionWorkWithoutMembarrier(t *testing.T) {
	if rig.Isolate(t) {
		fence.RefuseMembarrier()
		TestMaskedSectionsExcludeEachOtherAcrossHandOffs(t)
		TestRegistersSurvivePreemption(t)
	}
}
