package core_test

import (
	"bytes"
	"os"
	"os/exec"
	"os/signal"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/pprof/profile"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

func awaitPreemptions(t *testing.T) {
	before := rig.Stats().Preemptions
	rig.Team(t, 2, func(int) {
		for rig.Stats().Preemptions < before+20 {
			rig.Churn(0)
		}
	})
}

func TestProgramKeepsItsOwnSIGALRM(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	alarms := make(chan os.Signal, 100)
	signal.Notify(alarms, unix.SIGALRM)
	rig.Run(t, rig.ShortSlices, func() {
		awaitPreemptions(t)
		require.Empty(t, alarms, "ticks must not reach the program")

		uthread.Go(rig.SpinForEver, uthread.Daemon())
		require.NoError(t, unix.Kill(os.Getpid(), unix.SIGALRM))
		<-alarms
		_, err := unix.Setitimer(unix.ItimerReal, unix.MakeItimerval(0, time.Millisecond))
		require.NoError(t, err)
		<-alarms

		signal.Stop(alarms)
		awaitPreemptions(t)
		signal.Ignore(unix.SIGALRM) // this replaces the handler
		awaitPreemptions(t)
		signal.Notify(alarms, unix.SIGALRM) // and so does this
		awaitPreemptions(t)
		for len(alarms) > 0 {
			<-alarms
		}
		require.NoError(t, unix.Kill(os.Getpid(), unix.SIGALRM))
		<-alarms
	})
}

func TestTimerCreateFailingIsReported(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	forbidTimers := func() { require.NoError(t, unix.Setrlimit(unix.RLIMIT_SIGPENDING, &unix.Rlimit{})) }
	warnings := make(chan error, 1)
	rig.Run(t, uthread.Config{CPUs: 1, Warn: func(err error) { warnings <- err }}, func() {
		forbidTimers()
		uthread.Blocking(func() { require.ErrorContains(t, <-warnings, "timer_create") })
	})
	err := uthread.Run(rig.OneCPU, func() { t.Error("it ran") })
	require.ErrorIs(t, err, unix.EAGAIN)
	require.ErrorContains(t, err, "timer_create")
	require.Zero(t, gort.Registered())
}

// A signal that comes during execve is pending when the new program starts, as are these blocked ones.
func TestNoTickSurvivesExec(t *testing.T) {
	if !rig.RealKernel() {
		t.Skip("the emulator keeps signals in a queue of its own")
	}
	if !rig.InChild() {
		out, err := rig.Child(t)
		require.NoError(t, err, out)
		require.Regexp(t, `SigPnd:\s0+\n`, out)
		return
	}
	grep, err := exec.LookPath("grep")
	require.NoError(t, err)
	rig.Run(t, rig.OneCPU, func() {
		defer timer.Mask().Restore()
		var alarm unix.Sigset_t
		alarm.Val[0] = 1 << (unix.SIGALRM - 1)
		require.NoError(t, unix.PthreadSigmask(unix.SIG_BLOCK, &alarm, nil))
		tick.Current().Line.Kick()
		tick.Current().Line.Arm(1)
		t.Error(syscall.Exec(grep, []string{"grep", "SigPnd", "/proc/self/status"}, nil))
	})
}

func TestTicksGoOnWhenTheSignalQuotaIsUsedUp(t *testing.T) {
	if !rig.RealKernel() {
		t.Skip("the emulator keeps signals in a queue of its own")
	}
	if !rig.Isolate(t) {
		return
	}
	alarms := make(chan os.Signal, 100)
	signal.Notify(alarms, unix.SIGALRM)
	rig.Run(t, uthread.Config{CPUs: 1, Warn: func(error) {}}, func() {
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_SIGPENDING, &unix.Rlimit{}))
		uthread.Blocking(func() {}) // the CPU goes to a spare, which can have no timer
		awaitPreemptions(t)
		require.Empty(t, alarms)
		require.NoError(t, unix.Kill(os.Getpid(), unix.SIGALRM))
		<-alarms
	})
}

func TestRetriedPollTimesOutAndTicksThenResume(t *testing.T) {
	rig.EachPreemptive(t, func(t *testing.T) {
		for range 4 {
			uthread.Go(rig.SpinForEver, uthread.Daemon())
		}
		rig.PollUntilTimeout(t)
		guard := timer.Mask()
		rig.PollUntilTimeout(t)
		guard.Restore()
		awaitPreemptions(t)
	})
}

// Linux sends SIGPROF from its own timer interrupt, which is often the one that sends a tick.
func TestProfileChargesTheInterruptedCode(t *testing.T) {
	if rig.Emulated() {
		t.Skip("an emulated preemption is so slow that it earns many samples")
	}
	var written bytes.Buffer
	require.NoError(t, pprof.StartCPUProfile(&written))
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		var turns atomic.Int64
		rig.Team(t, 2, func(id int) {
			for turns.Load() < 2000 {
				if rig.Churn(0); turns.Load()%2 == int64(id) {
					turns.Add(1)
				}
			}
		})
	})
	pprof.StopCPUProfile()
	parsed, err := profile.Parse(&written)
	require.NoError(t, err)
	var work, trampoline int64
	for _, sample := range parsed.Sample {
		for _, line := range sample.Location[0].Line {
			if strings.HasSuffix(line.Function.Name, ".Churn") {
				work += sample.Value[0]
			} else if strings.HasSuffix(line.Function.Name, "trampoline") {
				trampoline += sample.Value[0]
			}
		}
	}
	t.Logf("%d samples in the work, and %d in the trampoline", work, trampoline)
	require.Less(t, 20*trampoline, work)
}
