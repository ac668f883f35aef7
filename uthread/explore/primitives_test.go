package explore_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

func TestSemaphoreKeepsCountWhenALargeRequestGivesUp(t *testing.T) {
	verify(t, func(t testing.TB) (large bool) {
		s := sync2.NewSemaphore(1)
		var taken explore.Cell[int]
		use := func(n int) {
			must(explore.Add(&taken, n) <= 2, "more permits were taken than exist")
			explore.Add(&taken, -n)
			s.Release(n)
		}
		together(func() {
			if large = s.AcquireTimeout(2, time.Second); large {
				use(2)
			}
		}, func() { s.Release(1) }, func() { s.Acquire(1); use(1) })
		require.Equal(t, 2, s.Available())
		return large
	}, false, true)

	verify(t, func(testing.TB) (large bool) { // nobody releases, so only the leaver can let the small request in
		s := sync2.NewSemaphore(1)
		together(func() { s.Acquire(1) }, func() { large = s.AcquireTimeout(2, time.Second) })
		return large
	}, false)
}

func TestWaitGroupWaitsForEveryTask(t *testing.T) {
	verify(t, func(testing.TB) (inTime bool) {
		var g sync2.WaitGroup
		var done [2]bool
		for i := range done {
			g.Go(func() { done[i] = true })
		}
		if inTime = g.WaitTimeout(time.Second); !inTime {
			g.Wait()
		}
		must(done[0] && done[1], "Wait returned early")
		return inTime
	}, false, true)
}

func TestBarrierPassesWholeRoundsDespiteTimeouts(t *testing.T) {
	verify(t, func(t testing.TB) (gaveUp bool) {
		b := sync2.NewBarrier(2)
		var arrived, lasts [2]explore.Cell[int]
		party := func(wait func() bool) {
			for round := range arrived {
				explore.Add(&arrived[round], 1)
				if wait() {
					explore.Add(&lasts[round], 1)
				}
				must(arrived[round].Load() == 2, "passed alone")
			}
		}
		together(func() { party(b.Wait) }, func() {
			party(func() bool {
				last, passed := b.WaitTimeout(time.Second)
				if !passed {
					gaveUp, last = true, b.Wait()
				}
				return last
			})
		})
		require.Equal(t, [2]int{1, 1}, [2]int{lasts[0].Load(), lasts[1].Load()})
		return gaveUp
	}, false, true)
}

func TestOnceRunsOnceAndBeforeAnyoneReturns(t *testing.T) {
	verify(t, func(testing.TB) (inTime bool) {
		var once sync2.Once
		calls := 0
		slow := func() { uthread.Yield(); calls++ }
		do := func() { once.Do(slow); must(calls == 1, "Do returned early, or ran twice") }
		together(do, do, func() {
			inTime = once.DoTimeout(slow, time.Second)
			must(!inTime || calls == 1, "DoTimeout returned early")
		})
		return inTime
	}, false, true)
}

func TestChanDeliversWhatWasSentOnceAndInOrder(t *testing.T) {
	for capacity := range 3 {
		t.Run(fmt.Sprint("capacity=", capacity), func(t *testing.T) {
			verify(t, func(t testing.TB) int {
				c := sync2.NewChan[int](capacity)
				var sent, hasty, patient []int
				together(func() {
					for n := range 3 {
						if n < 2 {
							c.Send(n)
						} else if !c.SendTimeout(n, time.Second) {
							break
						}
						sent = append(sent, n)
					}
					c.Close()
				}, func() {
					if n, err := c.RecvTimeout(time.Second); err == nil {
						hasty = append(hasty, n)
					}
				}, func() {
					for n := range c.All() {
						patient = append(patient, n)
					}
				})
				require.IsIncreasing(t, patient)
				require.ElementsMatch(t, sent, append(patient, hasty...))
				return len(hasty)
			}, 0, 1)
		})
	}
}

func TestPermitSurvivesATimeout(t *testing.T) {
	verify(t, func(testing.TB) (inTime bool) {
		uthread.Go(uthread.Self().Unpark)
		if inTime = uthread.ParkTimeout(time.Second); !inTime {
			uthread.Park()
		}
		must(!uthread.ParkTimeout(time.Second), "one Unpark ended two Parks")
		return inTime
	}, false, true)
}

func TestJoinAndGetSeeTheEnd(t *testing.T) {
	verify(t, func(t testing.TB) (err error) {
		ended := false
		worker := uthread.Go(func() { uthread.Yield(); ended = true })
		together(func() { must(worker.Join() == nil && ended, "Join returned early") }, func() {
			err = worker.JoinTimeout(time.Second)
			must(err != nil || ended, "JoinTimeout returned early")
		})
		return err
	}, nil, uthread.ErrTimeout)

	verify(t, func(t testing.TB) error {
		var ran explore.Cell[bool]
		f := uthread.Async(func() (int, error) { ran.Store(true); return 7, nil })
		cancelled := f.Cancel()
		n, err := f.GetTimeout(time.Second)
		require.Equal(t, cancelled, errors.Is(err, uthread.ErrCancelled))
		require.False(t, cancelled && ran.Load())
		require.Equal(t, err == nil, n == 7)
		return err
	}, nil, uthread.ErrTimeout, uthread.ErrCancelled)
}

func TestExecutorRunsEachTaskOnceUnlessCancelledOrRefused(t *testing.T) {
	verify(t, func(t testing.TB) string {
		pool, err := uthread.NewExecutor(2)
		require.NoError(t, err)
		var ran explore.Cell[int]
		task := func() (time.Duration, error) { explore.Add(&ran, 1); return uthread.Now(), nil }
		delayed, err := uthread.SubmitAfter(pool, time.Second, task)
		require.NoError(t, err)
		closer := uthread.Async(func() (int, error) { return 0, pool.Shutdown() })

		outcome, want := "ran", 2
		if f, err := uthread.Submit(pool, task); err != nil {
			require.ErrorIs(t, err, uthread.ErrShutdown)
			outcome, want = "refused", 1
		} else if f.Cancel() {
			outcome, want = "cancelled", 1
		}
		_, err = closer.Get()
		require.NoError(t, err)
		require.Equal(t, want, ran.Load())
		at, err := delayed.GetTimeout(0)
		require.NoError(t, err)
		require.GreaterOrEqual(t, at, time.Second)
		return outcome
	}, "ran", "refused", "cancelled")
}

func TestPeriodicTaskStopsWhenCancelled(t *testing.T) {
	verify(t, func(t testing.TB) bool {
		pool, err := uthread.NewExecutor(1)
		require.NoError(t, err)
		var ticks explore.Cell[int]
		f, err := uthread.SubmitEvery(pool, time.Second, func() error { explore.Add(&ticks, 1); return nil })
		require.NoError(t, err)
		uthread.Sleep(time.Second)
		require.True(t, f.Cancel())
		_, err = f.Get()
		require.ErrorIs(t, err, uthread.ErrCancelled)
		before := ticks.Load()
		uthread.Sleep(time.Minute)
		require.Equal(t, before, ticks.Load())
		return before > 0
	}, false, true)
}
