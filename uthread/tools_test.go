package uthread_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

//go:noinline
func leafSpinner(stop *bool) {
	for !racyLoad(stop) {
	}
}

//go:noinline
//go:norace
func racyLoad(flag *bool) bool { return *flag }

//go:noinline
func callerOfSpinner(started *atomic.Bool) {
	started.Store(true)
	leafSpinner(new(bool))
}

func TestDumpShowsEveryThread(t *testing.T) {
	never := make(chan int)
	defer close(never)
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		var mu sync2.Mutex
		var spinning atomic.Bool
		mu.Lock()
		daemon := func(name string, fn func()) *uthread.Thread {
			return uthread.Go(fn, uthread.WithName(name), uthread.Daemon())
		}
		waiters := []*uthread.Thread{daemon("locker", func() { dive(2, mu.Lock) }), daemon("stray", func() { dive(2, func() { <-never }) })}
		for _, waiter := range waiters {
			rig.Await(t, "it blocks", func() bool { return waiter.State() == uthread.Blocked })
		}
		daemon("spinner", func() { callerOfSpinner(&spinning) })
		rig.Await(t, "it spins", func() bool { return spinning.Load() && stats().Preemptions > 3 })
		uthread.Self().SetPreemptible(false)
		daemon("new", func() {})

		var text strings.Builder
		require.NoError(t, uthread.Self().Runtime().Dump(&text))
		blocks := strings.Split(text.String(), "\n\n")
		for i, wants := range [][]string{
			{`thread 1 "main" [running]`, "TestDumpShowsEveryThread"},
			{`"locker" [blocked, waits in Mutex.Lock for a lock held by thread 1 "main", daemon]`, "uthread_test.dive", "gc_test.go:"},
			{`"stray" [blocked, waits in Go or the kernel, daemon]`, "uthread_test.dive"},
			{`"spinner" [runnable, preempted, daemon]`, "leafSpinner", "callerOfSpinner", "threadMain"},
			{`"new" [nascent, daemon]`},
		} {
			for _, want := range wants {
				require.Contains(t, blocks[i], want)
			}
		}
	})
}

func TestDumpIsSafeWhileThreadsRun(t *testing.T) {
	r := start(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond})
	var stop atomic.Bool
	for id := range 10 {
		r.Go(func() {
			for !stop.Load() {
				dive(id*20, func() { _ = uthread.Go(func() { churn(0) }).Join() })
			}
		})
	}
	for range 30 {
		var text strings.Builder
		require.NoError(t, r.Dump(&text))
		require.GreaterOrEqual(t, strings.Count(text.String(), "]:\n"), 10)
	}
	stop.Store(true)
	require.NoError(t, r.Stop(context.Background()))
	require.Empty(t, r.Threads())
}

func TestProfilerAndTracerSeeIntoThreads(t *testing.T) {
	var profile, execution bytes.Buffer
	require.NoError(t, pprof.StartCPUProfile(&profile))
	require.NoError(t, trace.Start(&execution))
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
		rig.Team(t, 6, func(id int) {
			label := string(rune('a' + id))
			pprof.Do(context.Background(), pprof.Labels("thread", "label-"+label), func(ctx context.Context) {
				for range 400 {
					dive(50, func() { churn(0) })
					trace.Log(ctx, "category", "logged in a thread")
					uthread.Yield()
				}
				runtime.GC()
			})
		})
	})
	trace.Stop()
	pprof.StopCPUProfile()

	require.Contains(t, execution.String(), "logged in a thread")
	require.Contains(t, execution.String(), "core.threadMain")
	unzipped, err := gzip.NewReader(&profile)
	require.NoError(t, err)
	samples, err := io.ReadAll(unzipped)
	require.NoError(t, err)
	for _, want := range []string{"uthread_test.churn", "uthread_test.dive", "label-"} {
		require.Contains(t, string(samples), want)
	}
}
