package core_test

import (
	"bufio"
	"context"
	"io"
	"log"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"runtime"
	"runtime/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// These test how a runtime gets on with the rest of its process.

func TestChildOutlivesTheCarrierThatStartedIt(t *testing.T) {
	if !rig.Isolate(t) { // from later carriers, which may take over the parent's OS thread
		return
	}
	cmd := exec.Command("cat")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	var parent int
	goroutines := runtime.NumGoroutine()
	rig.Run(t, uthread.Config{CPUs: 1, BindCores: true}, func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		parent = unix.Gettid()
		require.NoError(t, cmd.Start())
	})
	rig.Await(t, "the carriers end", func() bool { return runtime.NumGoroutine() <= goroutines })
	rig.Run(t, rig.OneCPU, func() {})

	var own, process unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(parent, &own))
	require.NoError(t, unix.SchedGetaffinity(os.Getpid(), &process))
	require.Equal(t, process, own, "Go has it back, on every core")
	require.NoError(t, input.Close())
	require.NoError(t, cmd.Wait())
}

func TestFreezeIsNoShortageOfCarriers(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	release := make(chan struct{})
	r := rig.Start(t, uthread.Config{CPUs: 1, MaxSpares: 1})
	var blocked atomic.Int32
	for range 3 {
		r.Go(func() { blocked.Add(1); <-release })
	}
	rig.Await(t, "it needs a second spare", func() bool { return blocked.Load() == 2 })
	pid := strconv.Itoa(os.Getpid())
	require.NoError(t, exec.Command("sh", "-c", "sleep 0.1; kill -STOP "+pid+"; sleep 2.2; kill -CONT "+pid+"; sleep 0.1").Run())
	close(release)
	require.NoError(t, r.Stop(context.Background()))
}

// denyMembarrier makes every OS thread enter a sandbox that refuses it.
func denyMembarrier(t *testing.T) {
	if !rig.RealKernel() {
		fence.RefuseMembarrier()
		return
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the number of the call
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_MEMBARRIER, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
	}
	require.NoError(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(program)))
	require.Zero(t, errno)
}

func TestMembarrierMayBeDeniedAtAnyTime(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: uthread.NoPreemption}, func() {
		stealFor := func(steals uint64) {
			for goal := rig.Stats().Steals + steals; rig.Stats().Steals < goal; {
				var ran atomic.Int32
				rig.Team(t, 4, func(int) { uthread.Work(50 * time.Microsecond); ran.Add(1) })
				require.EqualValues(t, 4, ran.Load())
			}
		}
		stealFor(10)
		denyMembarrier(t)
		stealFor(100)
		require.False(t, fence.LightSuffices())
		require.NotZero(t, tick.Current().Line.Attention.Load()&tick.Fenced)
	})
	TestMaskedSectionsExcludeEachOtherAcrossHandOffs(t)
}

func TestRunReturnsAfterALeakProfile(t *testing.T) {
	leaks := pprof.Lookup("goroutineleak")
	if leaks == nil {
		t.Skip("it needs Go 1.27, or GOEXPERIMENT=goroutineleakprofile")
	}
	if !rig.Isolate(t) {
		return
	}
	rig.Run(t, rig.OneCPU, func() {
		daemon := uthread.Go(func() { select {} }, uthread.Daemon())
		rig.Await(t, "it is handed off", func() bool { return daemon.State() == uthread.Blocked })
		require.NoError(t, leaks.WriteTo(io.Discard, 1))
		require.Equal(t, 1, leaks.Count())
	})
}

func TestDroppedDaemonLeavesNoLibraryLockHeld(t *testing.T) {
	file, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	require.NoError(t, err)
	defer file.Close()
	plain, buffered := log.New(file, "", 0), log.New(bufio.NewWriter(file), "", log.LstdFlags)
	structured := slog.New(slog.NewTextHandler(bufio.NewWriter(file), nil))
	var table sync.Map
	type key struct{ words [40]string } // its hash is a function outside package sync
	for name, use := range map[string]func(){
		"sync.Map": func() { table.Store(key{words: [40]string{}}, 1) },
		"file":     func() { plain.Print("tick"); _, _ = file.WriteString("tock") },
		"buffered": func() { buffered.Println("tick", 1) },
		"slog":     func() { structured.Info("tick") },
	} {
		t.Run(name, func(t *testing.T) {
			for range rig.Scale(20) {
				rig.Run(t, uthread.Config{CPUs: 1}, func() {
					uthread.Go(func() {
						for {
							use()
						}
					}, uthread.Daemon())
					uthread.Sleep(time.Millisecond)
				})
				var used atomic.Bool
				go func() { use(); used.Store(true) }()
				rig.Await(t, "the lock is free", used.Load)
			}
		})
	}
}

func TestRunDoesNotWaitForEverForADaemonInALibraryLock(t *testing.T) {
	var done atomic.Bool
	var inside sync.WaitGroup
	inside.Add(1)
	r := rig.Start(t, uthread.Config{CPUs: 1})
	r.Go(func() {
		log.New(writerFunc(func() {
			for inside.Done(); !done.Load(); {
			}
		}), "", 0).Print()
	}, uthread.Daemon())
	inside.Wait()
	require.NoError(t, r.Stop(context.Background()))
	done.Store(true)
	rig.Await(t, "its carrier ends", func() bool { return r.Stats().Carriers == 0 })
}

func TestTimesSaturate(t *testing.T) {
	const forEver = time.Duration(math.MaxInt64)
	simulated := uthread.Config{CPUs: 1, Virtual: true, Quantum: uthread.NoPreemption}
	for _, p := range []policy.Policy{policy.FIFO(), policy.EDF()} {
		simulated.Policy = p
		jobs := 0
		rig.Run(t, simulated, func() {
			uthread.Go(func() {
				for jobs++; jobs < 5; jobs++ {
					assert.True(t, uthread.NextPeriod())
				}
			}, uthread.WithPeriod(policy.Periodic{Period: forEver/2 + 1, Budget: 1}), uthread.Daemon())
			uthread.Sleep(forEver - time.Hour)
		})
		require.Equal(t, 2, jobs, "the third is due after the end of time")
	}
	simulated.CPUs = 2
	rig.Run(t, simulated, func() {
		uthread.Go(func() { uthread.Work(forEver) }, uthread.Daemon())
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Millisecond)
		defer cancel()
		assert.Error(t, sync2.NewSemaphore(0).AcquireContext(ctx, 1))
	})
	require.ErrorContains(t, rig.Try(t, simulated, func() { uthread.Work(forEver) }), "past the end of simulated time")

	rig.Run(t, uthread.Config{CPUs: 2, Quantum: forEver}, func() {
		rig.Team(t, 4, func(int) {
			uthread.Self().Unpark()
			assert.True(t, uthread.ParkTimeout(forEver))
			assert.NoError(t, uthread.Go(func() { uthread.Sleep(time.Millisecond) }, uthread.Eager()).JoinTimeout(forEver))
			assert.False(t, uthread.ParkTimeout(math.MinInt64))
		})
	})
}

func TestThreadMayRunASynctestBubble(t *testing.T) {
	rig.Run(t, rig.ShortSlices, func() {
		start, observed := time.Now(), make(chan time.Time)
		synctest.Test(t, func(*testing.T) { time.Sleep(24 * time.Hour) })
		uthread.Go(func() { observed <- time.Now() })
		require.WithinDuration(t, start, <-observed, time.Hour, "the bubble's clock has not stayed with the carrier")
	})
}

func TestSleepInABubbleIsNoSilentHang(t *testing.T) {
	if !rig.InChild() {
		out, _ := rig.Child(t)
		require.Contains(t, out, "time.Sleep inside a synctest bubble")
		return
	}
	synctest.Test(t, func(*testing.T) {
		_ = uthread.Run(uthread.Config{Warn: func(err error) { log.Fatal(err) }}, func() { time.Sleep(time.Second) })
	})
}

// A writerFunc runs with its logger's lock held.
type writerFunc func()

func (w writerFunc) Write(p []byte) (int, error) {
	w()
	return len(p), nil
}
