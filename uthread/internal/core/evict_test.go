package core_test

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
	"github.com/weft/weft/internal/race"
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
		"EEVDF": policy.EEVDF(),
		"MLFQ":  policy.MLFQ([]time.Duration{time.Millisecond, time.Millisecond}, 0),
	}
}

func TestThreadThatTicksKeepMissingLosesItsCPU(t *testing.T) {
	evictedAfter := uint64(100) // ticks
	if race.Enabled {
		evictedAfter = 1000
	}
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
					before := rig.Stats()
					other := uthread.Go(func() { ran.Store(true) })
					for !ran.Load() {
						step()
					}
					require.NoError(t, other.Join())
					// How many more ticks come before the monitor acts is up to Go and Linux.
					if after := rig.Stats(); after.Signals-before.Signals > evictedAfter+900 {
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
					require.Positive(t, rig.Stats().HandOffs)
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
		"NoPreemption":  {rig.OneCPU, uthread.Option{}},
	} {
		t.Run(name, func(t *testing.T) {
			rig.WithoutCollector(t)
			r := rig.Start(t, c.cfg)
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
