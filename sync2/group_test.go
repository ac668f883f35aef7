package sync2_test

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func TestWaitGroupWaitsForEveryTaskOfItsCallersKind(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		c.run(t, 3, func(int) {
			var g sync2.WaitGroup
			inThread := uthread.Self() != nil
			for range 20 {
				results := make([]int, 4)
				for i := range results {
					g.Go(func() {
						assert.Equal(t, inThread, uthread.Self() != nil)
						c.dawdle()
						results[i] = i + 1
					})
				}
				g.Wait()
				assert.Equal(t, count(4), results)
			}
		})
	})
}

func TestWaitGroupReleasesEveryWaiterEvenIfReusedAtOnce(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		var g sync2.WaitGroup
		finished := false
		g.Add(2)
		waiter := func() { g.Wait(); assert.True(t, finished) }
		c.play(t, waiter, waiter, waiter, func() {
			awaitQueued(t, &g, 3)
			g.Done()
			finished = true
			g.Done()
			g.Add(1)
		})
	})
}

func TestTaskThatPanicsInAThreadIsDoneAndReported(t *testing.T) {
	err := rig.Try(t, simulated, func() {
		var g sync2.WaitGroup
		g.Go(func() { panic("bad task") })
		g.Go(runtime.Goexit)
		g.Wait()
	})
	assert.ErrorContains(t, err, "bad task")
	assert.NotErrorIs(t, err, uthread.ErrDeadlock)
}

func TestTaskThatPanicsInAGoroutineEndsTheProgram(t *testing.T) {
	if rig.InChild() {
		var g sync2.WaitGroup
		g.Go(func() { panic("bad task") })
		g.Wait()
		return
	}
	out, err := rig.Child(t)
	require.Error(t, err)
	assert.Contains(t, out, "panic: bad task")
}

func TestBarrierKeepsRoundsApart(t *testing.T) {
	for name, pass := range map[string]func(b *sync2.Barrier, crew crew, patience time.Duration) bool{
		"waiting": func(b *sync2.Barrier, _ crew, _ time.Duration) bool { return b.Wait() },
		"giving up and coming back": func(b *sync2.Barrier, c crew, patience time.Duration) bool {
			c.dawdle()
			last, passed := b.WaitTimeout(patience)
			return last || !passed && b.Wait()
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachCrew(t, func(t *testing.T, c crew) {
				const parties = 4
				rounds := c.rounds(3000) + 10
				b, lasts := sync2.NewBarrier(parties), 0
				var reached [parties]int
				c.run(t, parties, func(id int) {
					for round := 1; round <= rounds; round++ {
						reached[id] = round
						if pass(b, c, time.Duration(round%12)*time.Microsecond) {
							lasts++
						}
						if reached != [...]int{round, round, round, round} {
							t.Errorf("in round %d the workers are at %v", round, reached)
						}
						b.Wait()
					}
				})
				assert.Equal(t, rounds, lasts)
			})
		})
	}
}

func TestBarrierCountsACallerOnlyIfItPasses(t *testing.T) {
	// The second caller comes just before the first gives up, at that instant, and just after.
	for _, delay := range []time.Duration{time.Second - 1, time.Second, time.Second + 1} {
		for first := range 2 {
			b := sync2.NewBarrier(2)
			var passed [2]bool
			crew{cfg: simulated}.run(t, 2, func(id int) {
				if id != first {
					uthread.Sleep(delay)
				}
				_, passed[id] = b.WaitTimeout(time.Second)
			})
			assert.Equal(t, passed[0], passed[1], "one passed without the other")
			assert.True(t, delay == time.Second || passed[0] == (delay < time.Second))
		}
	}
}

func TestOnceRunsOneFunctionAndEveryoneWaitsForIt(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		onces := make([]sync2.Once, c.rounds(5000)+10)
		runs := make([]int, len(onces))
		c.run(t, 4, func(int) {
			for i := range onces {
				onces[i].Do(func() { c.dawdle(); runs[i]++ })
				if runs[i] != 1 {
					t.Errorf("Do returned after %d runs", runs[i])
				}
			}
		})
	})
}

func TestOnceThatPanicsIsDoneAndReleasesItsWaiters(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		var once sync2.Once
		var running atomic.Bool
		late := func() {
			rig.Await(t, "the first function runs", running.Load)
			once.Do(func() { t.Error("a second function ran") })
		}
		c.play(t, late, late, func() {
			assertPanics(t, "bad start", func() {
				once.Do(func() { running.Store(true); awaitQueued(t, &once, 2); panic("bad start") })
			})
			late()
		})
	})
}
