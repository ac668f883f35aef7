package stealing_test

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

func TestNoThreadIsStrandedBehindOneThatKeepsItsCPU(t *testing.T) {
	for name, keep := range map[string]func(){
		"Unpreemptible": func() { uthread.Self().SetPreemptible(false) },
		"long quantum":  func() { uthread.Self().SetQuantum(time.Hour) },
		"masked":        func() { timer.Mask() },
	} {
		for _, quantum := range []time.Duration{time.Millisecond, uthread.NoPreemption} {
			t.Run(name, func(t *testing.T) {
				r := rig.Start(t, uthread.Config{CPUs: 3, Quantum: quantum})
				var busy, ran atomic.Int32
				const children = 100
				await := func(n *atomic.Int32, want int32, step func()) {
					for n.Load() < want {
						step()
					}
				}
				for range 2 {
					r.Go(func() {
						keep()
						busy.Add(1)
						await(&busy, 3, runtime.Gosched)
						for range children {
							uthread.Go(func() { ran.Add(1) })
						}
						await(&ran, 2*children+5, runtime.Gosched)
					})
				}
				r.Go(func() {
					await(&busy, 2, uthread.Yield)
					busy.Add(1)
					await(&ran, 2*children+5, uthread.Yield)
				})
				rig.Await(t, "the children have run", func() bool { return ran.Load() == 2*children })
				for i := range int32(5) { // these are sent to each CPU in turn
					r.Go(func() { ran.Add(1) })
					rig.Await(t, "one from outside has run", func() bool { return ran.Load() == 2*children+i+1 })
				}
				require.NoError(t, r.Stop(context.Background()))
			})
		}
	}
}

func TestThreadRunsWhenEveryCPUHasALongSlice(t *testing.T) {
	r := rig.Start(t, uthread.Config{CPUs: 2})
	var spinning atomic.Int32
	for range 2 {
		r.Go(func() { spinning.Add(1); rig.SpinForEver() }, uthread.Daemon(), uthread.WithQuantum(50*time.Millisecond))
	}
	rig.Await(t, "both spin", func() bool { return spinning.Load() == 2 })
	for range 3 {
		require.NoError(t, r.Go(func() {}).JoinTimeout(time.Minute))
	}
	require.NoError(t, r.Stop(context.Background()))
}

func TestStuckThreadGetsATurnAmongAnotherCPUsOwn(t *testing.T) {
	r := rig.Start(t, uthread.Config{CPUs: 2, Quantum: 5 * time.Millisecond})
	var kept, crowded, ran atomic.Bool
	var waited uint64
	r.Go(func() {
		defer timer.Mask().Restore()
		for kept.Store(true); !crowded.Load(); {
		}
		before := r.Stats().Switches
		uthread.Go(func() { waited = r.Stats().Switches - before; ran.Store(true) })
		for !ran.Load() {
		}
	})
	rig.Await(t, "a CPU is kept", kept.Load)
	r.Go(func() {
		for range 4 {
			uthread.Go(rig.SpinForEver, uthread.Daemon())
		}
		uthread.Yield()
		crowded.Store(true)
	})
	require.NoError(t, r.Stop(context.Background()))
	require.Less(t, waited, uint64(100), "slices went by")
}

func TestBusyCPUsShareOutTheirThreads(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		var home atomic.Int64
		var moved atomic.Bool
		uthread.Go(func() { // keeps the other CPU from ever being idle
			home.Store(int64(unix.Gettid()))
			for !moved.Load() {
			}
		})
		for home.Load() == 0 {
		}
		rig.Team(t, 6, func(int) {
			for !moved.Load() {
				if int64(unix.Gettid()) == home.Load() {
					moved.Store(true)
				}
				rig.Churn(0)
			}
		})
		require.True(t, moved.Load())
	})
}

func TestWorkFromOutsideReachesABusyCPU(t *testing.T) {
	r := rig.Start(t, uthread.Config{CPUs: 1})
	r.Go(rig.SpinForEver, uthread.Daemon())
	for range 50 {
		require.NoError(t, r.Go(func() {}).Join())
	}
	require.NoError(t, r.Stop(context.Background()))
}
