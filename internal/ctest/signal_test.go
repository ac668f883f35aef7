//go:build cgo

package ctest_test

import (
	"os"
	"os/signal"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/ctest"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread"
)

func alarm(t *testing.T) { require.NoError(t, unix.Kill(os.Getpid(), unix.SIGALRM)) }

func TestEachHandlerInAChainGetsASignalOnce(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	alarms := make(chan os.Signal, 1)
	signal.Notify(alarms, unix.SIGALRM)
	rig.Run(t, rig.ShortSlices, func() {
		uthread.Go(func() { spinFor(1 << 62) }, uthread.Daemon())
		for _, step := range []struct {
			change func()
			calls  int
		}{{ctest.Chain, 1}, {ctest.Unchain, 1}, {ctest.Chain, 2}, {ctest.Chain, 3}} { // the last makes a circle
			step.change()
			require.NoError(t, tick.KeepHandler())
			alarm(t)
			<-alarms
			require.Equal(t, step.calls, ctest.Chained())
		}
		require.Empty(t, alarms)
	})
}

// That is how a Go library finds the signal in a C program.
func TestDefaultActionStillEndsTheProcess(t *testing.T) {
	if !rig.InChild() {
		out, err := rig.Child(t)
		require.ErrorContains(t, err, "alarm clock", out)
		require.Contains(t, out, "survived ticks and a handled signal")
		return
	}
	ctest.DefaultAction()
	rig.Run(t, rig.ShortSlices, func() {
		rig.Team(t, 2, func(int) { uthread.Work(5 * rig.ShortSlices.Quantum) })
	})
	ctest.Chain() // a handler that would have found the default action does not expect to be killed by passing on
	alarm(t)
	rig.Await(t, "the handler is called", func() bool { return ctest.Chained() == 1 })
	ctest.Unchain()
	_, _ = os.Stdout.WriteString("survived ticks and a handled signal\n")
	runtime.LockOSThread()
	require.NoError(t, unix.Tgkill(os.Getpid(), unix.Gettid(), unix.SIGALRM))
}
