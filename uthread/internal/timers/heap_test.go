package timers_test

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func TestSleepersWakeInOrderAndNotEarly(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		rig.Team(t, 100, func(id int) {
			d, start := time.Duration(id%10)*300*time.Microsecond, time.Now()
			uthread.Sleep(d)
			require.GreaterOrEqual(t, time.Since(start), d)
		})
	})
	var woke []time.Duration
	var mu sync2.Mutex
	rig.Run(t, uthread.Config{Virtual: true, CPUs: 1}, func() {
		rig.Team(t, 1000, func(id int) {
			d := time.Duration(1 + id*7919%1000)
			uthread.Sleep(d)
			mu.Lock()
			defer mu.Unlock()
			require.Equal(t, d, uthread.Now())
			woke = append(woke, d)
		})
	})
	require.True(t, slices.IsSorted(woke))
}

func TestOldDeadlineDoesNotWakeALaterWait(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		var released atomic.Bool
		var early sync.WaitGroup
		var sleepers []*uthread.Thread
		for range 20 {
			early.Add(1)
			sleepers = append(sleepers, uthread.Go(func() {
				if !uthread.ParkTimeout(5 * time.Millisecond) {
					uthread.Park() // a slow machine: take the Unpark all the same
				}
				early.Done()
				require.True(t, uthread.ParkTimeout(time.Hour))
				require.True(t, released.Load())
			}))
		}
		uthread.Yield()
		go func() { // from outside, so that they move between CPUs
			for _, sleeper := range sleepers {
				sleeper.Unpark()
			}
		}()
		uthread.Blocking(early.Wait)
		uthread.Sleep(15 * time.Millisecond)
		released.Store(true)
		for _, sleeper := range sleepers {
			sleeper.Unpark()
			require.NoError(t, sleeper.Join())
		}
	})
}

// Enough timers are stopped for the heap to drop them, and then to shrink, while others still wait.
func TestStoppedTimersLeaveTheOthersInOrder(t *testing.T) {
	const survivorsOneIn = 50
	threads := rig.Scale(5000)
	var mu sync2.Mutex
	var woke []int
	rig.Run(t, uthread.Config{Virtual: true, CPUs: 1}, func() {
		deadline := func(id int) time.Duration { return time.Hour + time.Duration(id*7919%53) }
		all := make([]*uthread.Thread, threads)
		for id := range all {
			all[id] = uthread.Go(func() {
				if !uthread.ParkTimeout(deadline(id)) {
					assert.Equal(t, deadline(id), uthread.Now())
					mu.Lock()
					defer mu.Unlock()
					woke = append(woke, int(deadline(id)-time.Hour)*threads+id)
				}
			})
		}
		for id, thread := range all {
			if uthread.Sleep(1); id%survivorsOneIn != 0 {
				thread.Unpark()
			}
		}
	})
	require.Len(t, woke, threads/survivorsOneIn)
	require.True(t, slices.IsSorted(woke))
}

func TestSleeperWakesBehindThreadsThatOnlyYield(t *testing.T) {
	for yielders := 1; yielders <= 3; yielders++ {
		rig.Run(t, rig.OneCPU, func() {
			var awake atomic.Bool
			for range yielders {
				uthread.Go(func() { rig.SpinUntil(t, func() bool { uthread.Yield(); return awake.Load() }) })
			}
			for range 5 {
				uthread.Sleep(time.Millisecond)
			}
			awake.Store(true)
		})
	}
}
