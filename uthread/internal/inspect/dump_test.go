package inspect_test

import (
	"context"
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
func leafSpinner(started *atomic.Bool, stop *bool) {
	started.Store(true)
	for !rig.RacyLoad(stop) {
	}
}

//go:noinline
func callerOfSpinner(started *atomic.Bool) {
	leafSpinner(started, new(bool))
}

//go:noinline
func dive(depth int, bottom func()) {
	if depth == 0 {
		bottom()
	} else {
		dive(depth-1, bottom)
	}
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
		rig.Await(t, "it spins", func() bool { return spinning.Load() && rig.Stats().Preemptions > 3 })
		uthread.Self().SetPreemptible(false)
		daemon("new", func() {})

		var text strings.Builder
		require.NoError(t, uthread.Self().Runtime().Dump(&text))
		blocks := strings.Split(text.String(), "\n\n")
		for i, wants := range [][]string{
			{`thread 1 "main" [running]`, "TestDumpShowsEveryThread"},
			{`"locker" [blocked, waits in Mutex.Lock for a lock held by thread 1 "main", daemon]`, "inspect_test.dive", "dump_test.go:"},
			{`"stray" [blocked, waits in Go or the kernel, daemon]`, "inspect_test.dive"},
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
	r := rig.Start(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond})
	var stop atomic.Bool
	for id := range 10 {
		r.Go(func() {
			for !stop.Load() {
				dive(id*20, func() { _ = uthread.Go(func() { rig.Churn(0) }).Join() })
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
