package uthread_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func ExampleRun() {
	err := uthread.Run(uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption}, func() {
		for _, word := range []string{"ping", "pong"} {
			uthread.Go(func() {
				for range 2 {
					fmt.Println(word)
					uthread.Yield()
				}
			})
		}
	})
	fmt.Println(err)
	// Unordered output:
	// ping
	// pong
	// ping
	// pong
	// <nil>
}

func TestThreadsAreNotGoroutines(t *testing.T) {
	threads, before := rig.Scale(100_000), runtime.NumGoroutine()
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		var started atomic.Int64
		gate := sync2.NewChan[int](0)
		for range threads {
			uthread.Go(func() {
				started.Add(1)
				gate.Recv()
			})
		}
		defer gate.Close()
		rig.Await(t, "all have started", func() bool { return started.Load() == int64(threads) })
		require.Len(t, uthread.Self().Runtime().Threads(), threads+1)
		require.LessOrEqual(t, runtime.NumGoroutine(), before+2+3)
	})
}

func TestStatesFollowTheThreadsLife(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		child := uthread.Go(func() {
			uthread.Yield()
			uthread.Park()
		}, uthread.WithName("child"))
		seen := []uthread.State{uthread.Self().State(), child.State()}
		for _, step := range []func(){uthread.Yield, uthread.Yield, child.Unpark, uthread.Yield} {
			step()
			seen = append(seen, child.State())
		}
		require.Equal(t, "[running nascent runnable blocked runnable dead]", fmt.Sprint(seen))
		require.Equal(t, `thread 2 "child"`, child.String())
		require.Equal(t, "child", child.Name())
	})
}

func TestAsyncJoinsWithAValue(t *testing.T) {
	var fib func(n int) (int, error)
	fib = func(n int) (int, error) {
		if n < 2 {
			return n, nil
		}
		first := uthread.Async(func() (int, error) { return fib(n - 1) })
		b, _ := fib(n - 2)
		a, err := first.Get()
		return a + b, err
	}
	rig.Each(t, func(t *testing.T) {
		got, err := fib(15)
		require.NoError(t, err)
		require.Equal(t, 610, got)
	})
}

//go:noinline
func explode(value any) { panic(value) }

func TestPanicReachesJoinWithNameAndStack(t *testing.T) {
	cause := errors.New("the cause")
	rig.Each(t, func(t *testing.T) {
		err := uthread.Go(func() { explode(cause) }, uthread.WithName("victim")).Join()
		var failure *uthread.PanicError
		require.ErrorAs(t, err, &failure)
		require.ErrorIs(t, err, cause)
		require.ErrorContains(t, err, `"victim" panicked: the cause`)
		require.Regexp(t, `(?s)^panic\(.*uthread_test.explode`, string(failure.Stack))
	})
}

func TestPanicThatNobodyJoinsComesBackFromRun(t *testing.T) {
	finished := false
	err := rig.Try(t, uthread.Config{}, func() {
		uthread.Go(func() { explode("first") }).Detach()
		uthread.Go(func() { explode("second") })
		require.Error(t, uthread.Go(func() { explode("joined") }).Join())
		uthread.Go(func() {
			uthread.Sleep(time.Millisecond)
			finished = true
		})
	})
	require.ErrorContains(t, err, "first")
	require.ErrorContains(t, err, "second")
	require.NotContains(t, err.Error(), "joined")
	require.True(t, finished)
}

func TestPanicIsPrintedIfTheOthersWaitForEver(t *testing.T) {
	never := sync2.NewChan[int](0)
	var warning error
	err := rig.Try(t, uthread.Config{Warn: func(err error) { warning = err; never.Close() }}, func() {
		uthread.Go(func() { explode("unheard") })
		uthread.Go(func() {
			for { // the runtime is never idle for long
				uthread.Sleep(time.Millisecond)
			}
		}, uthread.Daemon())
		never.Recv()
	})
	require.ErrorContains(t, warning, "unheard")
	require.ErrorContains(t, err, "unheard")
}

func TestGoexitEndsOnlyItsThread(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		var deferred atomic.Int32
		rig.Team(t, 50, func(int) {
			defer deferred.Add(1)
			defer uthread.Yield()
			runtime.Goexit()
		})
		require.EqualValues(t, 50, deferred.Load())
		require.ErrorContains(t, uthread.Go(func() {
			defer explode("on the way out")
			runtime.Goexit()
		}).Join(), "on the way out")
	})
}

// failRecorder is a testing.T that a test may fail.
type failRecorder struct{ message string }

func (f *failRecorder) Errorf(format string, args ...any) { f.message = fmt.Sprintf(format, args...) }
func (f *failRecorder) FailNow()                          { runtime.Goexit() }

func TestRequireWorksInAThread(t *testing.T) {
	var inner failRecorder
	rig.Run(t, rig.OneCPU, func() {
		require.Equal(&inner, 1, 2)
		t.Error("require went on after a failure")
	})
	require.Contains(t, inner.message, "thread_test.go")
}

func TestBadConfigNamesTheCause(t *testing.T) {
	for want, cfg := range map[string]uthread.Config{
		"Config.CPUs is -1":         {CPUs: -1},
		"below the minimum of 50µs": {Quantum: 49 * time.Microsecond},
		"negative":                  {Quantum: -2},
		"Config.MaxSpares":          {MaxSpares: -1},
		"BindCores":                 {Virtual: true, BindCores: true},
	} {
		require.ErrorContains(t, uthread.Run(cfg, func() { t.Error("it ran") }), want)
	}
	require.ErrorContains(t, uthread.Run(uthread.Config{}, nil), "nil function")
}

func panicOf(fn func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	fn()
	return nil
}

func TestMisuseNamesTheCause(t *testing.T) {
	require.Nil(t, uthread.Self())
	for name, fn := range map[string]func(){
		"Yield": uthread.Yield, "Park": uthread.Park, "Go": func() { uthread.Go(func() {}) },
		"Now": func() { uthread.Now() }, "Work": func() { uthread.Work(1) }, "Local.Get": func() { new(uthread.Local[int]).Get() },
	} {
		err := panicOf(fn)
		require.ErrorIs(t, err, uthread.ErrNotInThread)
		require.ErrorContains(t, err, name+" called outside a thread")
	}
	rig.Run(t, rig.OneCPU, func() {
		require.ErrorContains(t, uthread.Self().Join(), "join itself")
		detached := uthread.Go(func() {})
		detached.Detach()
		require.ErrorContains(t, detached.Join(), "detached")
		require.ErrorContains(t, uthread.Self().Runtime().Stop(context.Background()), "would wait for that thread itself")
		require.ErrorContains(t, panicOf(func() { uthread.Go(nil) }), "nil function")
		require.ErrorContains(t, panicOf(func() { uthread.Go(func() {}, uthread.WithNice(21)) }), "nice value of 21")
		require.ErrorContains(t, panicOf(func() { uthread.Self().SetQuantum(time.Nanosecond) }), "below the minimum")
		require.ErrorContains(t, panicOf(func() { uthread.NextPeriod() }), "not made with WithPeriod")
	})
}

func TestJoinGivesUpAtItsLimit(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		parked := uthread.Go(uthread.Park)
		require.ErrorIs(t, parked.JoinTimeout(time.Millisecond), uthread.ErrTimeout)
		ctx, cancel := context.WithCancel(context.Background())
		uthread.Go(cancel)
		require.ErrorIs(t, parked.JoinContext(ctx), context.Canceled)
		parked.Unpark()
		require.NoError(t, parked.JoinTimeout(time.Hour))
	})
}

func TestGoroutinesAndThreadsJoinTogether(t *testing.T) {
	r, err := uthread.Start(uthread.Config{})
	require.NoError(t, err)
	result := 0
	target := r.Go(func() {
		uthread.Park()
		result = 42
	})
	check := func() {
		require.NoError(t, target.Join())
		require.Equal(t, 42, result)
	}
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(check)
		r.Go(check)
	}
	target.Unpark()
	wg.Wait()
	require.NoError(t, r.Stop(context.Background()))
}

func TestUnparkThatComesFirstIsKept(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		self := uthread.Self()
		self.Unpark()
		self.Unpark()
		uthread.Sleep(time.Microsecond) // other waits leave the permit alone
		uthread.Park()
		require.False(t, uthread.ParkTimeout(time.Millisecond), "permits do not add up")

		rounds, ball := rig.Scale(20_000), 0
		other := uthread.Go(func() {
			for range rounds {
				uthread.Park()
				ball++
				self.Unpark()
			}
		})
		for i := range rounds {
			other.Unpark()
			uthread.Park()
			require.Equal(t, i+1, ball)
		}
	})
}

func TestLocalsBelongToTheirThreads(t *testing.T) {
	var number uthread.Local[int]
	var first, second uthread.Local[string]
	rig.Each(t, func(t *testing.T) {
		for range 2 { // the second team reuses the first one's control blocks
			rig.Team(t, 10, func(id int) {
				require.Zero(t, number.Get())
				number.Set(id + 1)
				first.Set("first")
				uthread.Yield()
				require.Equal(t, id+1, number.Get())
				require.Equal(t, "first", first.Get())
				require.Empty(t, second.Get())
			})
		}
	})
}

func TestGoexitInMainIsReportedIfTheOthersWaitForEver(t *testing.T) {
	never := sync2.NewChan[int](0)
	var warning error
	rig.Run(t, uthread.Config{Warn: func(err error) { warning = err; never.Close() }}, func() {
		uthread.Go(func() { never.Recv() })
		runtime.Goexit()
	})
	require.ErrorContains(t, warning, "runtime.Goexit")
}

func TestZeroValuesNameTheirConstructors(t *testing.T) {
	_, submitted := uthread.Submit(new(uthread.Executor), func() (int, error) { return 0, nil })
	for _, err := range []error{
		new(uthread.Thread).Join(), new(uthread.Runtime).Stop(context.Background()), new(uthread.Executor).Shutdown(), submitted,
		panicOf(func() { new(uthread.Runtime).Go(func() {}) }), panicOf(func() { new(uthread.Future[int]).Cancel() }),
	} {
		require.ErrorContains(t, err, "was not made by")
	}
}

func TestThreadMayHaveManyLocals(t *testing.T) {
	locals := make([]uthread.Local[int], 100)
	rig.Run(t, rig.OneCPU, func() {
		rig.Team(t, 2, func(id int) {
			for i := range locals {
				require.Zero(t, locals[i].Get())
				locals[i].Set(i + id)
				uthread.Yield()
			}
			for i := range locals {
				require.Equal(t, i+id, locals[i].Get())
			}
		})
	})
}
