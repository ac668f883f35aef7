package inspect_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/inspect"
	"github.com/weft/weft/uthread/policy"
)

var everyEngine = []uthread.Config{{CPUs: 1}, {CPUs: 3}, {CPUs: 2, Policy: policy.Priority()}, {CPUs: 2, Virtual: true}}

func nextLine() string {
	_, file, line, _ := runtime.Caller(1)
	return fmt.Sprintf("%s:%d", file, line+1)
}

func TestCycleIsReportedWhileOtherThreadsRun(t *testing.T) {
	for _, cfg := range everyEngine {
		var a, b sync2.Mutex
		var site atomic.Value
		err := rig.Try(t, cfg, func() {
			uthread.Go(func() {
				for {
					uthread.Sleep(time.Millisecond)
				}
			}, uthread.WithName("bystander"))
			a.Lock()
			held := sync2.NewChan[int](0)
			uthread.Go(func() {
				b.Lock()
				held.Send(0)
				site.Store(nextLine())
				a.Lock()
			}, uthread.WithName("second"))
			held.Recv()
			_ = uthread.Go(b.Lock, uthread.WithName("third")).Join()
		})
		require.ErrorIs(t, err, uthread.ErrDeadlock)
		require.ErrorContains(t, err, "a cycle")
		require.ErrorContains(t, err, `thread 3 "second" waits in Mutex.Lock for a lock held by thread 1 "main", at `+site.Load().(string))
		require.ErrorContains(t, err, `thread 1 "main" waits in Join for thread 4 "third"`)
		require.ErrorContains(t, err, `thread 4 "third" waits in Mutex.Lock for a lock held by thread 3 "second"`)
		require.NotContains(t, err.Error(), "bystander")
	}
}

func TestCycleAcrossRuntimesStopsBoth(t *testing.T) {
	var locks [2]sync2.Mutex
	var held atomic.Int32
	errs := make(chan error)
	for id := range 2 {
		go func() {
			errs <- uthread.Run(rig.OneCPU, func() {
				locks[id].Lock()
				for held.Add(1); held.Load() < 2; {
					uthread.Sleep(time.Millisecond)
				}
				locks[1-id].Lock()
			})
		}()
	}
	require.ErrorIs(t, <-errs, uthread.ErrDeadlock)
	require.ErrorIs(t, <-errs, uthread.ErrDeadlock)
}

func TestLockOfAnEndedThreadIsReported(t *testing.T) {
	for _, cfg := range everyEngine {
		err := rig.Try(t, cfg, func() {
			var mu sync2.Mutex
			_ = uthread.Go(mu.Lock).Join()
			mu.Lock()
		})
		require.ErrorIs(t, err, uthread.ErrDeadlock)
		require.ErrorContains(t, err, "held by thread 2, which has ended")
	}
}

func TestAllBlockedIsReportedWhenIsolated(t *testing.T) {
	for _, cfg := range everyEngine {
		cfg.Isolated = !cfg.Virtual
		err := rig.Try(t, cfg, func() {
			uthread.Go(uthread.Park)
			uthread.Go(func() { sync2.NewChan[int](0).Send(1) })
			uthread.Sleep(time.Millisecond)
			var mu sync2.Mutex
			mu.Lock()
			sync2.NewCond(&mu).Wait()
		})
		require.ErrorIs(t, err, uthread.ErrDeadlock)
		for _, what := range []string{"Cond.Wait", "Park", "Chan.Send"} {
			require.ErrorContains(t, err, "waits in "+what)
		}
		require.Equal(t, 2, strings.Count(err.Error(), "deadlock_test.go"), err)
	}
}

func TestWaitThatCanStillEndIsNotADeadlock(t *testing.T) {
	const long = 60 * time.Millisecond // several times what a report takes
	for name, wait := range map[string]func(){
		"timer":    func() { uthread.Sleep(long) },
		"Blocking": func() { uthread.Blocking(func() { time.Sleep(long) }) },
		"Go":       func() { time.Sleep(long) },
		"context": func() {
			ctx, cancel := context.WithTimeout(context.Background(), long)
			defer cancel()
			_, _ = sync2.NewChan[int](0).RecvContext(ctx)
		},
		"cycle with a timeout": func() {
			var mu sync2.Mutex
			mu.Lock()
			defer mu.Unlock()
			_ = uthread.Go(func() { mu.LockTimeout(long) }).Join()
		},
	} {
		for _, cfg := range everyEngine {
			cfg.Isolated = true
			require.NoError(t, rig.Try(t, cfg, func() { _ = uthread.Go(wait).Join() }), name)
		}
	}
	c := sync2.NewChan[int](0)
	time.AfterFunc(long, c.Close)
	rig.Run(t, uthread.Config{}, func() { c.Recv() })
}

// The search for cycles reads a graph that changes under it.
func TestBusyLocksAreNeverMistakenForACycle(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 4, Quantum: 100 * time.Microsecond, Isolated: true}, func() {
		var locks [3]sync2.Mutex
		rig.Team(t, 12, func(id int) {
			for i := id; uthread.Now() < 500*time.Millisecond; i++ {
				mu := &locks[i%len(locks)]
				mu.Lock()
				require.NoError(t, uthread.Go(uthread.Yield).Join())
				mu.Unlock()
			}
		})
	})
}

func TestReportNamesTheCallerOfAnIterator(t *testing.T) {
	for _, receive := range []func(values *sync2.Chan[int]){
		func(values *sync2.Chan[int]) {
			for range values.All() {
			}
		},
		func(values *sync2.Chan[int]) { _ = slices.Collect(values.All()) },
	} {
		err := rig.Try(t, uthread.Config{Virtual: true}, func() { receive(sync2.NewChan[int](0)) })
		require.Regexp(t, `waits in Chan.Recv, at .*deadlock_test.go:\d+$`, err.Error())
	}
}

// The window is a few instructions wide, and so is set up by hand.
func TestEdgeFromAnEarlierWaitIsNotTrusted(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		first, second := uthread.Go(uthread.Park), uthread.Go(uthread.Park)
		var joiner atomic.Pointer[core.TCB]
		uthread.Go(func() {
			joiner.Store(core.Current())
			_, _ = first.Join(), second.Join()
		})
		uthread.Yield()
		still, ok := inspect.ReadEdge(joiner.Load())
		require.True(t, ok && still())

		first.Unpark()
		require.NoError(t, first.Join())
		uthread.Yield()
		_, ok = inspect.ReadEdge(joiner.Load())
		second.Unpark()
		require.True(t, ok)
		require.False(t, still())
	})
}
