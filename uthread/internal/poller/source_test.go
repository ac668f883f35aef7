package poller_test

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
	"github.com/weft/weft/uthread/policy"
)

// A spinner has the one CPU to itself, and so takes ticks only for the sake of the descriptor.
func TestBusyCPUTakesTicksOnlyWhileADescriptorIsAwaited(t *testing.T) {
	for _, p := range []policy.Policy{policy.RoundRobin(), policy.Priority(), policy.EEVDF()} {
		a, b := pollPair(t)
		rig.Run(t, uthread.Config{CPUs: 1, Policy: p, Quantum: uthread.NoPreemption}, func() {
			waiter := uthread.Go(func() { assert.NoError(t, uthread.WaitReadable(a)) })
			for waiter.State() != uthread.Blocked {
				uthread.Yield()
			}
			before := rig.Stats().Signals
			rig.SpinUntil(t, func() bool { return rig.Stats().Signals > before+20 })
			pollSend(t, b)
			require.NoError(t, waiter.Join())
			rig.Await(t, "the ticks stop", func() bool {
				before := rig.Stats().Signals
				uthread.Work(10 * time.Millisecond)
				return rig.Stats().Signals == before
			})
		})
		pollClose(t, a, b)
	}
}

// The CPU never idles.
func TestHighThreadDisplacesASpinnerWhenItsDescriptorIsReady(t *testing.T) {
	a, b := pollPair(t)
	defer pollClose(t, a, b)
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority()}, func() {
		var woken atomic.Int32
		uthread.Go(func() {
			for range 20 {
				assert.NoError(t, uthread.WaitReadable(a))
				pollExhaust(t, unix.Read, a)
				woken.Add(1)
			}
		}, uthread.WithPriority(1))
		for round := range int32(20) {
			pollSend(t, b)
			rig.SpinUntil(t, func() bool { return woken.Load() > round })
		}
	})
}

func TestMonitorPollsForAMaskedCPU(t *testing.T) {
	a, b := pollPair(t)
	defer pollClose(t, a, b)
	rig.Run(t, uthread.Config{CPUs: 1, Warn: func(error) {}}, func() {
		waiter := uthread.Go(func() { assert.NoError(t, uthread.WaitReadable(a)) })
		rig.Await(t, "it waits", func() bool { return waiter.State() == uthread.Blocked })
		defer timer.Mask().Restore()
		pollSend(t, b)
		rig.SpinUntil(t, func() bool { runtime.Gosched(); return waiter.State() == uthread.Runnable })
	})
}

// By then the monitor sleeps too, so only the CPU can notice: first a new thread, then a timer, and then the descriptor.
func TestCPUThatSleepsInEpollWakesForEverything(t *testing.T) {
	for cpus := 1; cpus <= 2; cpus++ {
		a, b := pollPair(t)
		r := rig.Start(t, uthread.Config{CPUs: cpus})
		waiter := r.Go(func() { assert.NoError(t, uthread.WaitReadable(a)) })
		for range 2 {
			time.Sleep(40 * time.Millisecond)
			require.NoError(t, r.Go(func() { uthread.Sleep(40 * time.Millisecond) }).JoinTimeout(20*time.Second))
		}
		time.Sleep(40 * time.Millisecond)
		pollSend(t, b)
		require.NoError(t, waiter.JoinTimeout(20*time.Second))
		require.NoError(t, r.Stop(t.Context()))
		pollClose(t, a, b)
	}
}

func TestDescriptorsInASelect(t *testing.T) {
	body := func(t *testing.T, start func(func())) {
		a, b := pollPair(t)
		c := sync2.NewChan[int](0)
		err := os.ErrInvalid
		assert.Equal(t, 1, sync2.Select(uthread.ReadableCase(a, &err), uthread.WritableCase(a, &err), c.RecvCase(nil, nil)))
		assert.NoError(t, err)
		_, ok := sync2.SelectTimeout(time.Millisecond, uthread.ReadableCase(a, nil), uthread.ReadableCase(b, nil))
		assert.False(t, ok)

		const rounds = 50
		ack := sync2.NewChan[int](0)
		start(func() {
			for round := range rounds {
				if round%2 == 0 {
					pollSend(t, b)
				} else {
					c.Send(round)
				}
				ack.Recv()
			}
			uthread.Sleep(time.Millisecond)
			pollClose(t, a)
		})
		for round := range rounds {
			if assert.Equal(t, round%2, sync2.Select(uthread.ReadableCase(a, nil), c.RecvCase(nil, nil))); round%2 == 0 {
				pollExhaust(t, unix.Read, a)
			}
			ack.Send(0)
		}
		assert.Equal(t, 1, sync2.Select(c.RecvCase(nil, nil), uthread.ReadableCase(a, &err)))
		assert.Regexp(t, "file already closed|bad file descriptor", err)
		assert.Panics(t, func() { sync2.Select(uthread.ReadableCase(-1, nil)) })
		pollClose(t, b)
	}
	onThreads := func(t *testing.T) { body(t, func(fn func()) { uthread.Go(fn) }) }
	rig.Each(t, onThreads)
	rig.Run(t, uthread.Config{CPUs: 1, Virtual: true}, func() { onThreads(t) })
	var helper sync.WaitGroup
	body(t, helper.Go)
	helper.Wait()
}

// The case wins before its select has blocked.
func TestSearchRefusesADescriptorInASelect(t *testing.T) {
	a, b := pollPair(t)
	defer pollClose(t, a, b)
	var err error
	assert.Nil(t, explore.Search(explore.Options{Runs: 1}, func() { sync2.Select(uthread.ReadableCase(a, &err)) }))
	assert.ErrorContains(t, err, "a schedule search cannot wait for the kernel")
}
