package uthread_test

import (
	"context"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

type futureMaker func(func() (int, error)) *uthread.Future[int]

// eachFutureMaker runs body with futures from Async, and then from an executor.
func eachFutureMaker(t *testing.T, cfg uthread.Config, body func(t *testing.T, launch futureMaker)) {
	t.Run("Async", func(t *testing.T) {
		rig.Run(t, cfg, func() {
			body(t, func(fn func() (int, error)) *uthread.Future[int] { return uthread.Async(fn) })
		})
	})
	t.Run("Submit", func(t *testing.T) {
		rig.Run(t, cfg, func() {
			e := newPool(t, 2)
			body(t, func(fn func() (int, error)) *uthread.Future[int] {
				f, err := uthread.Submit(e, fn)
				require.NoError(t, err)
				return f
			})
		})
	})
}

func TestFutureGivesItsOutcomeToEveryone(t *testing.T) {
	eachFutureMaker(t, uthread.Config{CPUs: 2}, func(t *testing.T, launch futureMaker) {
		partial := launch(func() (int, error) { return 7, io.EOF })
		panics := launch(func() (int, error) { panic(io.ErrClosedPipe) })
		exits := launch(func() (int, error) {
			runtime.Goexit()
			return 1, nil
		})
		rig.Team(t, 4, func(int) {
			value, err := partial.Get()
			require.Equal(t, 7, value)
			require.Equal(t, io.EOF, err)

			var p *uthread.PanicError
			require.ErrorAs(t, rig.FutureError(panics), &p)
			require.Equal(t, io.ErrClosedPipe, p.Value)
			require.Contains(t, string(p.Stack), "future_test.go")
			require.ErrorContains(t, rig.FutureError(exits), "runtime.Goexit")
		})
	})
}

func TestGivingUpOnAFutureDoesNotDisturbIt(t *testing.T) {
	eachFutureMaker(t, simulatedPool, func(t *testing.T, launch futureMaker) {
		f := launch(func() (int, error) {
			uthread.Sleep(time.Hour)
			return 7, nil
		})
		_, err := f.GetTimeout(time.Minute)
		require.ErrorIs(t, err, uthread.ErrTimeout)
		require.Equal(t, time.Minute, uthread.Now())

		ctx, cancel := context.WithCancel(context.Background())
		uthread.Go(cancel)
		_, err = f.GetContext(ctx)
		require.ErrorIs(t, err, context.Canceled)
		require.False(t, f.Cancel())
		require.False(t, f.Done())

		require.Equal(t, 7, rig.FutureValue(t, f))
		require.True(t, f.Done())
		value, err := f.GetTimeout(0)
		require.NoError(t, err)
		require.Equal(t, 7, value)
	})
}

func TestCancelSucceedsExactlyWhenTheFunctionNeverRuns(t *testing.T) {
	for _, cfg := range rig.Configs() {
		eachFutureMaker(t, cfg, func(t *testing.T, launch futureMaker) {
			for i := range rig.Scale(1000) {
				ran := false
				f := launch(func() (int, error) {
					ran = true
					return 0, nil
				})
				if i%2 == 0 {
					uthread.Yield()
				}
				if f.Cancel() {
					require.True(t, f.Done())
					uthread.Yield()
					require.ErrorIs(t, rig.FutureError(f), uthread.ErrCancelled)
					require.False(t, ran)
				} else {
					rig.FutureValue(t, f)
					require.True(t, ran)
				}
				require.False(t, f.Cancel())
			}
		})
	}
}

func TestDoneOrdersTheFunctionBeforeTheCaller(t *testing.T) {
	eachFutureMaker(t, uthread.Config{CPUs: 2}, func(t *testing.T, launch futureMaker) {
		written := 0
		f := launch(func() (int, error) {
			written = 1
			return 0, nil
		})
		rig.Await(t, "it is done", f.Done)
		require.Equal(t, 1, written)
	})
}

func TestAsyncPanicThatNobodyGetsComesBackFromRun(t *testing.T) {
	var dropped *uthread.Future[int]
	err := rig.Try(t, uthread.Config{CPUs: 1}, func() {
		dropped = uthread.Async(func() (int, error) {
			uthread.Park()
			return 0, nil
		}, uthread.Daemon())
		rig.Await(t, "it is done", uthread.Async(func() (int, error) { panic("unseen") }).Done)
	})
	require.ErrorContains(t, err, "unseen")
	require.False(t, dropped.Cancel())
	require.ErrorIs(t, rig.FutureError(dropped), uthread.ErrStopped)
}

func TestCycleThroughAnAsyncFutureIsReported(t *testing.T) {
	err := rig.Try(t, uthread.Config{CPUs: 1}, func() {
		var mu sync2.Mutex
		mu.Lock()
		_ = rig.FutureError(uthread.Async(func() (int, error) {
			mu.Lock()
			return 0, nil
		}))
	})
	require.ErrorContains(t, err, "a cycle")
}
