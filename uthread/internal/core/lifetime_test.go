package core_test

import (
	"context"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

func TestDaemonsAreDroppedAtTheEnd(t *testing.T) {
	shared := sync2.NewChan[int](0)
	var spins atomic.Int64
	var daemons []*uthread.Thread
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		for _, fn := range []func(){
			func() { shared.Recv() },
			func() { uthread.Sleep(time.Hour) },
			func() {
				for {
					spins.Add(1)
				}
			},
		} {
			daemons = append(daemons, uthread.Go(fn, uthread.Daemon()))
		}
		rig.Await(t, "they run", func() bool { return spins.Load() > 0 && daemons[0].State() == uthread.Blocked })
	})
	stoppedAt := spins.Load()
	for _, daemon := range daemons {
		require.ErrorIs(t, daemon.Join(), uthread.ErrStopped)
	}
	require.False(t, shared.TrySend(1), "a dropped thread must not take a value")
	require.Equal(t, stoppedAt, spins.Load())
}

func TestStopHonoursItsContext(t *testing.T) {
	var released atomic.Bool
	release := make(chan int)
	contexts := gort.Registered()
	for name, fn := range map[string]func(){
		"spinning": rig.SpinForEver,
		"parked":   uthread.Park,
		"blocked":  func() { <-release },
		"Blocking": func() { uthread.Blocking(func() { <-release }) },
		"masked": func() {
			defer timer.Mask().Restore()
			for !released.Load() {
				runtime.Gosched()
			}
		},
	} {
		r := rig.Start(t, rig.OneCPU)
		started := make(chan int)
		stuck := r.Go(func() {
			close(started)
			fn()
		})
		<-started
		r.Go(uthread.Park)
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Millisecond)
		require.ErrorIs(t, r.Stop(ctx), context.DeadlineExceeded, name)
		cancel()
		require.ErrorIs(t, stuck.Join(), uthread.ErrStopped, name)
		require.ErrorIs(t, r.Go(func() { t.Error("it ran") }).Join(), uthread.ErrStopped)
	}
	released.Store(true)
	close(release)
	rig.Await(t, "every stack is freed", func() bool { return gort.Registered() <= contexts })
}

func countLines(t *testing.T, file, prefix string) int {
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	return strings.Count("\n"+string(text), "\n"+prefix)
}

func TestStartAndStopLeakNothing(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	osThreads := func() int {
		tasks, err := os.ReadDir("/proc/self/task")
		require.NoError(t, err)
		return len(tasks)
	}
	goroutines, threads := runtime.NumGoroutine(), osThreads()
	for i := range rig.Scale(2000) {
		require.NoError(t, uthread.Run(uthread.Config{CPUs: 2, Quantum: timer.MinPeriod}, func() {
			uthread.Go(rig.SpinForEver, uthread.Daemon()) // so that ticks are in flight at the end
			uthread.Go(uthread.Park, uthread.Daemon())
			if i%8 == 0 {
				uthread.Blocking(func() {})
			}
		}))
	}
	require.Zero(t, gort.Registered())
	require.Zero(t, countLines(t, "/proc/self/timers", "ID:"))
	rig.Await(t, "the goroutines end", func() bool { return runtime.NumGoroutine() <= goroutines })
	rig.Await(t, "the OS threads end", func() bool { return osThreads() <= threads+10 })
}

func TestRuntimesRunSideBySideAndNest(t *testing.T) {
	values := sync2.NewChan[int](0)
	var wg sync.WaitGroup
	for range 3 {
		wg.Go(func() {
			require.NoError(t, uthread.Run(rig.ShortSlices, func() {
				require.NoError(t, uthread.Run(rig.OneCPU, func() {
					for i := range 100 {
						values.Send(i)
					}
				}))
			}))
		})
	}
	sum := 0
	require.NoError(t, uthread.Run(rig.OneCPU, func() {
		for range 300 {
			value, _ := values.Recv()
			sum += value
		}
	}))
	wg.Wait()
	require.Equal(t, 3*4950, sum)
}

// voluntarySwitches counts the times that any OS thread of the process has gone to sleep.
func voluntarySwitches(t *testing.T) int64 {
	var usage unix.Rusage
	require.NoError(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return usage.Nvcsw
}

func TestIdleRuntimeIsSilent(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	r := rig.Start(t, uthread.Config{CPUs: 4, Quantum: 100 * time.Microsecond})
	parked := r.Go(uthread.Park)
	require.NoError(t, r.Go(func() { rig.Team(t, 8, func(int) { uthread.Work(time.Millisecond) }) }).Join())

	// Anything that polled, even fifty times a second, would never let this become true.
	rig.Await(t, "the process falls quiet", func() bool {
		signals, switches := r.Stats().Signals, voluntarySwitches(t)
		time.Sleep(400 * time.Millisecond)
		return r.Stats().Signals == signals && voluntarySwitches(t)-switches < 15
	})
	parked.Unpark()
	require.NoError(t, r.Stop(context.Background()))
}

func TestBindCoresUsesTheAllowedSet(t *testing.T) {
	var allowed unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(os.Getpid(), &allowed))
	rig.Run(t, uthread.Config{CPUs: 3, BindCores: true}, func() {
		rig.Team(t, 12, func(int) {
			uthread.Blocking(func() {})
			defer timer.Mask().Restore()
			require.NotEqual(t, os.Getpid(), unix.Gettid())
			var own unix.CPUSet
			require.NoError(t, unix.SchedGetaffinity(0, &own))
			require.Equal(t, 1, own.Count())
			for i := range own {
				require.Zero(t, own[i]&^allowed[i])
			}
		})
	})
	var after unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(os.Getpid(), &after))
	require.Equal(t, allowed, after)
}

// A CPU that switched straight to a daemon would keep the credit of the last thread.
func TestRunEndsThoughDaemonsNeverGoHome(t *testing.T) {
	for _, p := range []policy.Policy{policy.RoundRobin(), policy.FIFO()} {
		var turns atomic.Int64
		rig.Run(t, uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption, Policy: p}, func() {
			rig.Await(t, "Stop has been called, before which daemons do run on", core.Current().Runtime.CutOff)
			for range 2 {
				uthread.Go(func() {
					for ; ; uthread.Yield() {
						turns.Add(1)
					}
				}, uthread.Daemon())
			}
			uthread.Go(func() {
				for range 5 {
					uthread.Yield()
				}
				turns.Store(0)
			})
		})
		require.Zero(t, turns.Load(), "the daemons ran on")
	}
}
