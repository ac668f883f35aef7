package stealing_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func TestOneCPUTakesTurnsInOrder(t *testing.T) {
	var log []int
	var mu sync2.Mutex
	rig.Run(t, rig.OneCPU, func() {
		rig.Team(t, 3, func(id int) {
			for range 3 {
				mu.Lock()
				log = append(log, id)
				mu.Unlock()
				uthread.Yield()
			}
		})
	})
	require.Equal(t, []int{0, 1, 2, 0, 1, 2, 0, 1, 2}, log)
}

func TestTwoThreadsWakingEachOtherDoNotStarveAThird(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		var stop atomic.Bool
		ball := sync2.NewChan[int](0)
		uthread.Go(func() {
			for !stop.Load() {
				ball.Send(0)
			}
			ball.Close()
		})
		received := 0
		receiver := uthread.Go(func() {
			for range ball.All() {
				received++
			}
		})
		for range 100 {
			uthread.Yield()
		}
		uthread.Sleep(time.Millisecond)
		stop.Store(true)
		require.NoError(t, receiver.Join())
		require.GreaterOrEqual(t, received, 50)
	})
}

func TestEagerThreadsRunDepthFirst(t *testing.T) {
	log := make(chan string, 10)
	rig.Run(t, rig.OneCPU, func() {
		uthread.Go(func() { log <- "queued" })
		uthread.Go(func() {
			uthread.Go(func() { log <- "grandchild" }, uthread.Eager())
			log <- "child"
		}, uthread.Eager())
		log <- "parent"
	})
	require.Equal(t, []string{"grandchild", "child", "parent", "queued"}, []string{<-log, <-log, <-log, <-log})
}

func TestEagerThreadsShareOneQuantum(t *testing.T) {
	for name, spawn := range map[string]func(){
		"joined": func() { _ = uthread.Go(func() {}, uthread.Eager()).Join() },
		"nested": func() { uthread.Go(func() { uthread.Go(func() {}, uthread.Eager()) }, uthread.Eager()) },
		"long":   func() { uthread.Go(func() { uthread.Work(2 * time.Millisecond) }, uthread.Eager()) },
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, uthread.Config{CPUs: 1}, func() {
				var turns atomic.Int64
				spawner := uthread.Go(func() {
					for turns.Load() < 20 {
						spawn()
					}
				})
				for turns.Add(1) < 20 {
					uthread.Yield()
				}
				require.NoError(t, spawner.Join())
			})
		})
	}
}

func TestLoneThreadTakesNoSignals(t *testing.T) {
	rig.Run(t, rig.ShortSlices, func() {
		uthread.Work(20 * time.Millisecond)
		require.Zero(t, rig.Stats().Signals)
	})
}

func TestNoPreemptionMeansNone(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		other := uthread.Go(func() {})
		uthread.Work(20 * time.Millisecond)
		require.Equal(t, uthread.Nascent, other.State())
	})
}

func TestStatsAccountForTime(t *testing.T) {
	const work = 5 * time.Millisecond
	rig.Run(t, rig.OneCPU, func() {
		first := uthread.Go(func() { uthread.Work(work) })
		second := uthread.Go(func() { uthread.Sleep(10 * work) })
		start := uthread.Now()
		require.NoError(t, first.Join())
		require.NoError(t, second.Join())
		elapsed := uthread.Now() - start

		require.GreaterOrEqual(t, first.Stats().CPUTime, work)
		require.GreaterOrEqual(t, second.Stats().Waiting, work)
		require.LessOrEqual(t, second.Stats().CPUTime, elapsed-10*work, "sleep is not CPU time")
		require.EqualValues(t, 6, rig.Stats().Switches)
	})
}
