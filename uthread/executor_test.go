package uthread_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
	"github.com/weft/weft/uthread/policy"
)

var simulatedPool = uthread.Config{CPUs: 4, Virtual: true}

func newPool(t *testing.T, threads int) *uthread.Executor {
	t.Helper()
	e, err := uthread.NewExecutor(threads)
	require.NoError(t, err)
	return e
}

// submitAt submits a task whose result is the time at which it started.
func submitAt(t *testing.T, e *uthread.Executor, delay time.Duration, fn func()) *uthread.Future[time.Duration] {
	t.Helper()
	f, err := uthread.SubmitAfter(e, delay, func() (time.Duration, error) {
		started := uthread.Now()
		fn()
		return started, nil
	})
	require.NoError(t, err)
	return f
}

func submitEvery(t *testing.T, e *uthread.Executor, period time.Duration, fn func() error) *uthread.Future[struct{}] {
	t.Helper()
	f, err := uthread.SubmitEvery(e, period, fn)
	require.NoError(t, err)
	return f
}

func emptyTask() {}

func TestExecutorRunsEachTaskOnceOnItsOwnThreads(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		const threads, submitters = 3, 4
		e, each := newPool(t, threads), rig.Scale(1000)
		runs := make([]int, submitters*each)
		var workers sync.Map
		submit := func(id int) {
			for i := id * each; i < (id+1)*each; i++ {
				f := submitAt(t, e, time.Duration(i%3)*20*time.Microsecond, func() {
					runs[i]++
					workers.Store(uthread.Self(), true)
				})
				if i%10 == 0 {
					rig.FutureValue(t, f)
					require.Equal(t, 1, runs[i])
				}
			}
		}
		var goroutines sync.WaitGroup
		goroutines.Go(func() { submit(2) })
		goroutines.Go(func() { submit(3) })
		rig.Team(t, 2, submit)
		uthread.Blocking(goroutines.Wait)
		require.NoError(t, e.Shutdown())
		require.Equal(t, slices.Repeat([]int{1}, len(runs)), runs)
		n := 0
		for range workers.Range {
			n++
		}
		require.LessOrEqual(t, n, threads)
	})
}

func TestExecutorKeepsItsSizeThroughPanicsAndGoexit(t *testing.T) {
	rig.Run(t, simulatedPool, func() {
		e := newPool(t, 2)
		for range 5 {
			require.ErrorContains(t, rig.FutureError(submitAt(t, e, 0, runtime.Goexit)), "runtime.Goexit")
			require.ErrorContains(t, rig.FutureError(submitAt(t, e, 0, func() { panic("dropped") })), "dropped")
			require.ErrorContains(t, rig.FutureError(submitAt(t, e, 0, func() {
				defer panic("while exiting")
				runtime.Goexit()
			})), "while exiting")
		}
		var futures []*uthread.Future[time.Duration]
		for range 6 {
			futures = append(futures, submitAt(t, e, 0, func() { uthread.Sleep(time.Second) }))
		}
		for i, f := range futures {
			require.Equal(t, time.Duration(i/2)*time.Second, rig.FutureValue(t, f))
		}
		require.NoError(t, e.Shutdown())
	})
}

func TestRunReportsEachTaskPanicThatNobodyGets(t *testing.T) {
	err := rig.Try(t, uthread.Config{CPUs: 1}, func() {
		e := newPool(t, 1)
		submitAt(t, e, 0, func() { panic("first") })
		collected := submitAt(t, e, 0, func() { panic("collected") })
		submitAt(t, e, 0, func() { panic("second") })
		require.Error(t, rig.FutureError(collected))
		submitEvery(t, e, time.Nanosecond, func() error { panic("periodic") })
		submitAt(t, e, time.Nanosecond, emptyTask)
	})
	var values []any
	for _, err := range err.(interface{ Unwrap() []error }).Unwrap() {
		var p *uthread.PanicError
		require.ErrorAs(t, err, &p)
		values = append(values, p.Value)
	}
	require.Equal(t, []any{"first", "second", "periodic"}, values)
}

func TestDelayedTasksStartOnTimeAndHoldNoThread(t *testing.T) {
	for _, threads := range []int{1, 3} {
		rig.Run(t, simulatedPool, func() {
			e := newPool(t, threads)
			delays := []time.Duration{time.Hour, 3 * time.Second, time.Minute, 0, time.Second, -time.Second}
			var futures []*uthread.Future[time.Duration]
			for _, delay := range delays {
				futures = append(futures, submitAt(t, e, delay, emptyTask))
				uthread.Yield() // a worker now waits for the wrong time
			}
			for i, f := range futures {
				require.Equal(t, max(delays[i], 0), rig.FutureValue(t, f))
			}
		})
	}
}

func TestLongTaskDoesNotDelayOthersWhileAThreadIsFree(t *testing.T) {
	rig.Run(t, simulatedPool, func() {
		e := newPool(t, 3)
		long := func() { uthread.Sleep(time.Hour) }
		submitAt(t, e, time.Second, long)
		submitAt(t, e, 2*time.Second, long)
		require.Equal(t, 3*time.Second, rig.FutureValue(t, submitAt(t, e, 3*time.Second, long)))
	})
}

func TestPeriodicTaskKeepsItsScheduleAndSkipsWhatItMissed(t *testing.T) {
	rig.Run(t, simulatedPool, func() {
		e := newPool(t, 3)
		submitAt(t, e, time.Hour, emptyTask) // another worker keeps the time for this
		lengths := []time.Duration{3, 25, 10, 0, 0}
		var starts []time.Duration
		enough := errors.New("enough")
		f := submitEvery(t, e, 10, func() error {
			starts = append(starts, uthread.Now())
			if uthread.Work(lengths[len(starts)-1]); len(starts) == len(lengths) {
				return enough
			}
			return nil
		})
		require.Equal(t, enough, rig.FutureError(f))
		require.Equal(t, []time.Duration{10, 20, 50, 60, 70}, starts)
	})
}

func TestCancelOfAPeriodicTaskLetsItsRunFinish(t *testing.T) {
	rig.Run(t, simulatedPool, func() {
		runs := 0
		f := submitEvery(t, newPool(t, 1), 10, func() error {
			uthread.Sleep(5)
			runs++
			return nil
		})
		uthread.Sleep(22)
		require.True(t, f.Cancel())
		require.False(t, f.Cancel())
		require.ErrorIs(t, rig.FutureError(f), uthread.ErrCancelled)
		require.EqualValues(t, 25, uthread.Now())
		uthread.Sleep(100)
		require.Equal(t, 2, runs)
	})
}

func TestCancelledTaskLeavesNoTimerToHideADeadlock(t *testing.T) {
	err := rig.Try(t, uthread.Config{CPUs: 2, Isolated: true}, func() {
		f := submitAt(t, newPool(t, 2), time.Hour, emptyTask)
		uthread.Sleep(time.Millisecond)
		require.True(t, f.Cancel())
		uthread.Park()
	})
	require.ErrorIs(t, err, uthread.ErrDeadlock)
}

func TestShutdownDrainsAndThenRefuses(t *testing.T) {
	rig.Run(t, simulatedPool, func() {
		e := newPool(t, 2)
		periodic := submitEvery(t, e, time.Second, func() error { return errors.New("it ran") })
		futures := []*uthread.Future[time.Duration]{submitAt(t, e, time.Minute, emptyTask)}
		for range 5 {
			futures = append(futures, submitAt(t, e, 0, func() { uthread.Sleep(time.Second) }))
		}
		require.ErrorIs(t, e.ShutdownTimeout(time.Second), uthread.ErrTimeout)
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		require.ErrorIs(t, e.ShutdownContext(ctx), context.Canceled)
		_, err := uthread.Submit(e, func() (int, error) { return 0, nil })
		require.ErrorIs(t, err, uthread.ErrShutdown)
		require.ErrorIs(t, rig.FutureError(periodic), uthread.ErrShutdown)

		require.NoError(t, e.Shutdown())
		require.Equal(t, time.Minute, uthread.Now())
		for _, f := range futures {
			require.True(t, f.Done())
			rig.FutureValue(t, f)
		}
		require.NoError(t, e.Shutdown())
		uthread.Sleep(1)
		require.Len(t, uthread.Self().Runtime().Threads(), 1)
	})
}

func TestRunWaitsForTheTasksOfAnExecutorThatIsNeverShutDown(t *testing.T) {
	for _, cfg := range append(rig.Configs(), simulatedPool, uthread.Config{CPUs: 2, Policy: policy.FIFO()}) {
		var e *uthread.Executor
		var periodic *uthread.Future[struct{}]
		var ran atomic.Int32
		rig.Run(t, cfg, func() {
			e = newPool(t, 2)
			periodic = submitEvery(t, e, time.Millisecond, func() error { return nil })
			for i := range 20 {
				submitAt(t, e, time.Duration(i)*100*time.Microsecond, func() {
					submitAt(t, e, 0, func() { ran.Add(1) })
				})
			}
		})
		require.EqualValues(t, 20, ran.Load())
		require.ErrorIs(t, rig.FutureError(periodic), uthread.ErrStopped)
		_, err := uthread.Submit(e, func() (int, error) { return 0, nil })
		require.ErrorIs(t, err, uthread.ErrStopped)
		require.NoError(t, e.Shutdown())
	}
}

func TestFuturesEndWhenTheRuntimeStopsFirst(t *testing.T) {
	r, err := uthread.Start(uthread.Config{CPUs: 1})
	require.NoError(t, err)
	e, err := r.NewExecutor(1)
	require.NoError(t, err)
	started := make(chan bool)
	running := submitAt(t, e, 0, func() {
		close(started)
		uthread.Park()
	})
	errs := make(chan error)
	for _, f := range []*uthread.Future[time.Duration]{running, submitAt(t, e, 0, emptyTask), submitAt(t, e, math.MaxInt64, emptyTask)} {
		go func() { errs <- rig.FutureError(f) }()
	}
	go func() { errs <- e.Shutdown() }()
	<-started
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	require.ErrorIs(t, r.Stop(ctx), context.Canceled)
	for range 4 {
		require.ErrorIs(t, <-errs, uthread.ErrStopped)
	}
	_, err = r.NewExecutor(1)
	require.ErrorIs(t, err, uthread.ErrStopped)
}

func TestStuckTasksAreReportedAsDeadlock(t *testing.T) {
	err := rig.Try(t, uthread.Config{CPUs: 1, Isolated: true}, func() {
		e := newPool(t, 1)
		submitAt(t, e, 0, func() { _ = rig.FutureError(submitAt(t, e, 0, emptyTask)) })
	})
	require.ErrorIs(t, err, uthread.ErrDeadlock)
	require.ErrorContains(t, err, `"executor" waits in Future.Get`)

	err = rig.Try(t, uthread.Config{CPUs: 1}, func() {
		mu := new(sync2.Mutex)
		mu.Lock()
		submitAt(t, newPool(t, 1), 0, mu.Lock)
	})
	require.ErrorContains(t, err, "a thread has ended without unlocking")
}

func TestExecutorMisuseIsNamed(t *testing.T) {
	rig.Run(t, simulatedPool, func() {
		_, err := uthread.NewExecutor(0)
		require.ErrorContains(t, err, "at least 1")
		_, err = uthread.NewExecutor(1, uthread.WithNice(99))
		require.ErrorContains(t, err, "nice value of 99")
		_, err = uthread.NewExecutor(1, uthread.WithPeriod(policy.Periodic{Period: 2, Budget: 1}))
		require.ErrorContains(t, err, "SubmitEvery")

		e := newPool(t, 1)
		_, err = uthread.Submit[int](e, nil)
		require.ErrorContains(t, err, "nil function")
		_, err = uthread.SubmitEvery(e, time.Second, nil)
		require.ErrorContains(t, err, "nil function")
		_, err = uthread.SubmitEvery(e, 0, func() error { return nil })
		require.ErrorContains(t, err, "must be positive")

		var own *uthread.Future[struct{}]
		published := sync2.NewChan[bool](0)
		own = submitEvery(t, e, 1, func() error {
			published.Recv()
			return errors.Join(e.Shutdown(), rig.FutureError(own))
		})
		published.Close()
		require.ErrorContains(t, rig.FutureError(own), "would wait for that task itself")
		require.ErrorContains(t, rig.FutureError(own), "its own Future")
	})
}

func TestRuntimeForgetsAnExecutorThatHasBeenShutDown(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		var all []weak.Pointer[uthread.Executor]
		for range 100 {
			e := newPool(t, 2)
			require.NoError(t, e.Shutdown())
			all = append(all, weak.Make(e))
		}
		rig.Collect()
		kept := slices.DeleteFunc(all, func(p weak.Pointer[uthread.Executor]) bool { return p.Value() == nil })
		require.Less(t, len(kept), 2, "only the last may still have a worker on its way out")
	})
}

func TestExecutorHoldsUnderSearchedSchedules(t *testing.T) {
	outcomes := map[bool]bool{}
	require.Nil(t, explore.Search(explore.Options{Seed: 1, Runs: rig.Scale(4000)}, func() {
		e, ran := newPool(t, 2), false
		exits, late := submitAt(t, e, 0, runtime.Goexit), submitAt(t, e, time.Second, emptyTask)
		doomed := submitAt(t, e, 0, func() { ran = true })
		periodic := submitEvery(t, e, time.Second, func() error { return nil })
		cancelled := doomed.Cancel()
		require.NoError(t, e.Shutdown())
		require.NotEqual(t, cancelled, ran)
		require.Error(t, rig.FutureError(exits))
		require.GreaterOrEqual(t, rig.FutureValue(t, late), time.Second)
		require.ErrorIs(t, rig.FutureError(periodic), uthread.ErrShutdown)
		outcomes[cancelled] = true
	}))
	require.Len(t, outcomes, 2)
}

func ExampleExecutor() {
	err := uthread.Run(uthread.Config{Virtual: true}, func() {
		pool, _ := uthread.NewExecutor(2)
		defer pool.Shutdown() //nolint:errcheck // Run reports a runtime that stops early
		answer, _ := uthread.SubmitAfter(pool, time.Hour, func() (int, error) { return 6 * 7, nil })
		fmt.Println(answer.GetTimeout(time.Minute))
		fmt.Println(answer.Get())
		fmt.Println(uthread.Now())
	})
	fmt.Println(err)
	// Output:
	// 0 weft: timed out
	// 42 <nil>
	// 1h0m0s
	// <nil>
}

func TestJobsStartInTheOrderInWhichTheyFallDue(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		type step struct{ Delay, Pause, Cancel int }
		steps := rapid.SliceOfN(rapid.Custom(func(rt *rapid.T) step {
			few := rapid.SampledFrom([]int{0, 0, 0, 1, 2, 7})
			return step{few.Draw(rt, "delay"), few.Draw(rt, "pause"), rapid.IntRange(0, 60).Draw(rt, "cancel")}
		}), 1, 30).Draw(rt, "steps")
		var want, got []int
		due := make([]time.Duration, len(steps))
		rig.Run(t, uthread.Config{Virtual: true, CPUs: 2}, func() {
			e, err := uthread.NewExecutor(1)
			require.NoError(t, err)
			var futures []*uthread.Future[int]
			for i, s := range steps {
				due[i], want = uthread.Now()+time.Duration(s.Delay), append(want, i)
				f, err := uthread.SubmitAfter(e, time.Duration(s.Delay), func() (int, error) {
					assert.GreaterOrEqual(t, uthread.Now(), due[i])
					got = append(got, i)
					uthread.Work(2)
					return 0, nil
				})
				require.NoError(t, err)
				if futures = append(futures, f); s.Cancel <= i && futures[s.Cancel].Cancel() {
					want = slices.DeleteFunc(want, func(j int) bool { return j == s.Cancel })
				}
				uthread.Sleep(time.Duration(s.Pause))
			}
		})
		slices.SortStableFunc(want, func(a, b int) int { return cmp.Compare(due[a], due[b]) })
		require.True(rt, slices.Equal(want, got), "want %v, got %v", want, got)
	})
}
