package uthread_test

import (
	"context"
	"io"
	"log"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A spinningWriter's Write has no frame, so frame pointers do not show that a logger called it.
type spinningWriter atomic.Bool

func (done *spinningWriter) Write(p []byte) (int, error) {
	for !(*atomic.Bool)(done).Load() {
	}
	return len(p), nil
}

// uninterruptibly spins until done where no tick ever interrupts it.
func uninterruptibly(done *atomic.Bool) { log.New((*spinningWriter)(done), "", 0).Println() }

func slicingPolicies() map[string]policy.Policy {
	return map[string]policy.Policy{
		"RoundRobin": policy.RoundRobin(), "Priority": policy.Priority(), "BSD": policy.BSD(), "EDF": policy.EDF(),
		"MLFQ": policy.MLFQ([]time.Duration{time.Millisecond, time.Millisecond}, 0),
	}
}

func TestThreadThatTicksKeepMissingLosesItsCPU(t *testing.T) {
	to, from := make([]byte, 1<<20), make([]byte, 1<<20)
	logger := log.New(struct{ io.Writer }{io.Discard}, "", 0)
	for name, step := range map[string]func(){
		"Gosched":  runtime.Gosched,
		"copy":     func() { copy(to, from) },
		"assembly": func() { gort.Pause(2000) },
		"logging":  func() { logger.Print(make([]int, 100)) },
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, uthread.Config{CPUs: 1}, func() {
				for range 5 {
					var ran atomic.Bool
					before := stats()
					other := uthread.Go(func() { ran.Store(true) })
					for !ran.Load() {
						step()
					}
					require.NoError(t, other.Join())
					// How many more ticks come before the monitor acts is up to Go and Linux.
					if after := stats(); after.Signals-before.Signals > 1000 {
						require.Greater(t, after.HandOffs, before.HandOffs)
					}
				}
			})
		})
	}
}

func TestEvictedThreadKeepsItsPlaceUnderAnyPolicy(t *testing.T) {
	for name, p := range slicingPolicies() {
		for _, cpus := range []int{1, 2} {
			t.Run(name, func(t *testing.T) {
				rig.Run(t, uthread.Config{CPUs: cpus, Policy: p, Isolated: true}, func() {
					var done atomic.Bool
					var arrived, masked atomic.Int32
					rig.Team(t, cpus+2, func(id int) {
						if arrived.Add(1) == int32(cpus+2) {
							uthread.Sleep(time.Duration(id%2) * time.Millisecond) // so that their turns may come first
							done.Store(true)
						}
						uninterruptibly(&done)
						defer timer.Mask().Restore()
						assert.LessOrEqual(t, masked.Add(1), int32(cpus))
						assert.Equal(t, uthread.Running, uthread.Self().State())
						masked.Add(-1)
					})
					require.Positive(t, stats().HandOffs)
				})
			})
		}
	}
}

func TestThreadIsNotEvictedIfItWouldNotBePreempted(t *testing.T) {
	for name, c := range map[string]struct {
		cfg    uthread.Config
		option uthread.Option
	}{
		"higher":        {uthread.Config{CPUs: 1, Policy: policy.Priority()}, uthread.WithPriority(1)},
		"Unpreemptible": {uthread.Config{CPUs: 1}, uthread.Unpreemptible()},
		"NoPreemption":  {oneCPU, uthread.Option{}},
	} {
		t.Run(name, func(t *testing.T) {
			withoutCollector(t)
			r := start(t, c.cfg)
			var started, done atomic.Bool
			r.Go(func() {
				uthread.Go(func() { assert.True(t, done.Load(), "it ran out of turn") })
				started.Store(true)
				uninterruptibly(&done)
			}, c.option)
			rig.Await(t, "it starts", started.Load)
			rig.Await(t, "many ticks miss it", func() bool {
				r.Go(func() {}, uthread.Daemon()) // which prompts one
				return r.Stats().Signals > 300
			})
			done.Store(true)
			require.NoError(t, r.Stop(context.Background()))
		})
	}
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

func TestNoThreadIsStrandedBehindOneThatKeepsItsCPU(t *testing.T) {
	for name, keep := range map[string]func(){
		"Unpreemptible": func() { uthread.Self().SetPreemptible(false) },
		"long quantum":  func() { uthread.Self().SetQuantum(time.Hour) },
		"masked":        func() { timer.Mask() },
	} {
		for _, quantum := range []time.Duration{time.Millisecond, uthread.NoPreemption} {
			t.Run(name, func(t *testing.T) {
				r := start(t, uthread.Config{CPUs: 3, Quantum: quantum})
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
	r := start(t, uthread.Config{CPUs: 2})
	var spinning atomic.Int32
	for range 2 {
		r.Go(func() { spinning.Add(1); spinForEver() }, uthread.Daemon(), uthread.WithQuantum(50*time.Millisecond))
	}
	rig.Await(t, "both spin", func() bool { return spinning.Load() == 2 })
	for range 3 {
		require.NoError(t, r.Go(func() {}).JoinTimeout(time.Minute))
	}
	require.NoError(t, r.Stop(context.Background()))
}

func TestStuckThreadGetsATurnAmongAnotherCPUsOwn(t *testing.T) {
	r := start(t, uthread.Config{CPUs: 2, Quantum: 5 * time.Millisecond})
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
			uthread.Go(spinForEver, uthread.Daemon())
		}
		uthread.Yield()
		crowded.Store(true)
	})
	require.NoError(t, r.Stop(context.Background()))
	require.Less(t, waited, uint64(100), "slices went by")
}
