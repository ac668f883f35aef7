package poller_test

import (
	"context"
	"errors"
	"math"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var pollOneCPU = uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption}

// pollPair returns two connected sockets, which the caller closes.
func pollPair(t *testing.T) (a, b int) {
	t.Helper()
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	return fds[0], fds[1]
}

func pollClose(t *testing.T, fds ...int) {
	t.Helper()
	for _, fd := range fds {
		require.NoError(t, uthread.CloseFD(fd))
	}
}

func pollSend(t *testing.T, fd int) {
	t.Helper()
	_, err := unix.Write(fd, []byte{1})
	require.NoError(t, err)
}

// pollExhaust repeats a read or write until it would block.
func pollExhaust(t *testing.T, transfer func(int, []byte) (int, error), fd int) {
	t.Helper()
	var err error
	for buffer := make([]byte, 64<<10); err == nil; {
		_, err = transfer(fd, buffer)
	}
	require.ErrorIs(t, err, unix.EAGAIN)
}

// pollWaiter returns once a new thread is blocked in await(fd).
func pollWaiter(t *testing.T, await func(int) error, fd int) *uthread.Future[bool] {
	t.Helper()
	var thread atomic.Pointer[uthread.Thread]
	f := uthread.Async(func() (bool, error) {
		thread.Store(uthread.Self())
		return true, await(fd)
	})
	rig.Await(t, "it waits", func() bool { return thread.Load() != nil && thread.Load().State() == uthread.Blocked })
	return f
}

func pollOpenFiles(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	return len(entries)
}

// pollRally passes a byte back and forth. Nobody else reads fd, so a lost wake-up hangs it.
func pollRally(t *testing.T, fd, rounds int, serves bool) {
	if serves {
		pollSend(t, fd)
	}
	for i := range rounds {
		for i%4 == 0 && uthread.WaitReadableTimeout(fd, 20*time.Microsecond) != nil {
		}
		require.NoError(t, uthread.WaitReadable(fd))
		_, err := unix.Read(fd, make([]byte, 1))
		require.NoError(t, err)
		pollSend(t, fd)
	}
}

func TestDescriptorWaitLosesNoWakeUp(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		rig.Team(t, 6, func(id int) {
			a, b := pollPair(t)
			defer pollClose(t, a, b)
			rounds := max(rig.Scale(60), 10)
			peer := func() { pollRally(t, b, rounds, false) }
			if id == 0 {
				var goroutine sync.WaitGroup
				goroutine.Go(peer)
				defer uthread.Blocking(goroutine.Wait)
			} else {
				thread := uthread.Go(peer)
				defer func() { require.NoError(t, thread.Join()) }()
			}
			pollRally(t, a, rounds, true)
		})
	})
}

func TestDescriptorWaitersHoldNoCarrier(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption, MaxSpares: 4}, func() {
		const n = 300 // more than one epoll_wait returns
		var waiters []*uthread.Future[bool]
		var peers []int
		for range n {
			a, b := pollPair(t)
			defer pollClose(t, a, b)
			waiters = append(waiters, uthread.Async(func() (bool, error) { return true, uthread.WaitReadable(a) }))
			peers = append(peers, b)
		}
		uthread.Yield()
		for i, b := range peers {
			require.False(t, waiters[i].Done())
			pollSend(t, b)
		}
		for _, f := range waiters {
			rig.FutureValue(t, f)
		}
	})
}

func TestEachDirectionWakesOnlyItsOwnWaiters(t *testing.T) {
	rig.Run(t, pollOneCPU, func() {
		a, b := pollPair(t)
		defer pollClose(t, a, b)
		pollExhaust(t, unix.Write, a)
		writer := pollWaiter(t, uthread.WaitWritable, a)
		first, second := pollWaiter(t, uthread.WaitReadable, a), pollWaiter(t, uthread.WaitReadable, a)
		require.ErrorIs(t, uthread.WaitWritableTimeout(a, time.Millisecond), uthread.ErrTimeout)

		pollSend(t, b)
		rig.FutureValue(t, first)
		rig.FutureValue(t, second)
		require.False(t, writer.Done())
		pollExhaust(t, unix.Read, b)
		rig.FutureValue(t, writer)
	})
}

func TestHangUpAndErrorWakeWaiters(t *testing.T) {
	rig.Run(t, pollOneCPU, func() {
		var empty, full [2]int
		require.NoError(t, unix.Pipe2(empty[:], unix.O_NONBLOCK|unix.O_CLOEXEC))
		require.NoError(t, unix.Pipe2(full[:], unix.O_NONBLOCK|unix.O_CLOEXEC))
		defer pollClose(t, empty[0], full[1])
		pollExhaust(t, unix.Write, full[1])
		reader, writer := pollWaiter(t, uthread.WaitReadable, empty[0]), pollWaiter(t, uthread.WaitWritable, full[1])
		pollClose(t, empty[1], full[0]) // EPOLLHUP alone, and EPOLLERR alone
		rig.FutureValue(t, reader)
		rig.FutureValue(t, writer)
	})
}

func TestDescriptorWaitHonoursItsLimitUnlessReady(t *testing.T) {
	check := func() {
		a, b := pollPair(t)
		defer pollClose(t, a, b)
		ctx, cancel := context.WithTimeout(context.Background(), time.Millisecond)
		defer cancel()
		require.ErrorIs(t, uthread.WaitReadableContext(ctx, a), context.DeadlineExceeded)
		require.ErrorIs(t, uthread.WaitReadableTimeout(a, 0), uthread.ErrTimeout)
		require.ErrorIs(t, uthread.WaitReadableTimeout(a, time.Millisecond), uthread.ErrTimeout)
		require.NoError(t, uthread.WaitWritableContext(ctx, a))
		require.NoError(t, uthread.WaitWritableTimeout(a, 0))
	}
	check()
	rig.Run(t, pollOneCPU, check)
	rig.Run(t, uthread.Config{Virtual: true}, check)
}

func TestBadDescriptorsAreNamed(t *testing.T) {
	file, err := os.Create(t.TempDir() + "/file")
	require.NoError(t, err)
	defer file.Close()
	check := func() {
		a, b := pollPair(t)
		defer pollClose(t, b)
		pollClose(t, a) // the poller, which is made next, gets this number
		for _, fd := range []int{a, -1, math.MaxInt32, 1<<32 + b} {
			require.ErrorIs(t, uthread.WaitReadable(fd), unix.EBADF)
		}
		require.ErrorIs(t, uthread.CloseFD(1<<32+b), unix.EBADF)
		err := uthread.WaitWritable(int(file.Fd()))
		require.ErrorIs(t, err, unix.EPERM)
		require.ErrorContains(t, err, "regular file")
	}
	check()
	rig.Run(t, pollOneCPU, check)
}

func TestCloseFDEndsEveryWait(t *testing.T) {
	rig.Run(t, pollOneCPU, func() {
		a, b := pollPair(t)
		defer pollClose(t, b)
		pollExhaust(t, unix.Write, a)
		reader, writer := pollWaiter(t, uthread.WaitReadable, a), pollWaiter(t, uthread.WaitWritable, a)
		require.NoError(t, uthread.Run(pollOneCPU, func() {
			other := pollWaiter(t, uthread.WaitReadable, a)
			var closer sync.WaitGroup
			closer.Go(func() { pollClose(t, a) })
			require.ErrorIs(t, rig.FutureError(other), os.ErrClosed)
			closer.Wait()
		}))
		require.ErrorIs(t, rig.FutureError(reader), os.ErrClosed)
		require.ErrorIs(t, rig.FutureError(writer), os.ErrClosed)
	})
}

// A pollStaller holds up whoever wakes a thread from outside its runtime.
type pollStaller struct{}

func (pollStaller) Record(e uthread.Event) {
	if e.Kind == uthread.Woken && e.CPU < 0 {
		time.Sleep(5 * time.Millisecond)
	}
}

// While CloseFD is held up in one runtime, the thread that it woke in the other waits again.
func TestWaitThatBeginsDuringCloseFDEnds(t *testing.T) {
	for range 10 {
		a, b := pollPair(t)
		var runtimes []*uthread.Runtime
		for range 2 {
			r, err := uthread.Start(uthread.Config{CPUs: 1, Tracer: pollStaller{}})
			require.NoError(t, err)
			waiter := r.Go(func() {
				err := os.ErrClosed
				for errors.Is(err, os.ErrClosed) {
					err = uthread.WaitReadable(a)
				}
				require.ErrorIs(t, err, unix.EBADF)
			})
			rig.Await(t, "it waits", func() bool { return waiter.State() == uthread.Blocked })
			runtimes = append(runtimes, r)
		}
		pollClose(t, a)
		for _, r := range runtimes {
			ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
			require.NoError(t, r.Stop(ctx))
			cancel()
		}
		pollClose(t, b)
	}
}

func TestReusedNumberIsNotTakenForTheOldFile(t *testing.T) {
	rig.Run(t, pollOneCPU, func() {
		fd, oldPeer := pollPair(t)
		fresh, freshPeer := pollPair(t)
		duplicate, err := unix.Dup(fd) // keeps the old registration alive
		require.NoError(t, err)
		defer pollClose(t, fd, oldPeer, fresh, freshPeer, duplicate)

		old := pollWaiter(t, uthread.WaitReadable, fd)
		require.NoError(t, unix.Dup3(fresh, fd, unix.O_CLOEXEC))
		current := pollWaiter(t, uthread.WaitReadable, fd)
		require.ErrorIs(t, rig.FutureError(old), os.ErrClosed)

		pollSend(t, oldPeer)
		require.NoError(t, uthread.WaitReadable(duplicate)) // its event follows the stale one
		uthread.Yield()
		require.False(t, current.Done())
		pollSend(t, freshPeer)
		rig.FutureValue(t, current)
	})
}

func TestPlainCloseIsReportedAtTheLimit(t *testing.T) {
	rig.Run(t, pollOneCPU, func() {
		a, b := pollPair(t)
		defer pollClose(t, b)
		ctx, cancel := context.WithCancel(context.Background())
		waiter := pollWaiter(t, func(fd int) error { return uthread.WaitReadableContext(ctx, fd) }, a)
		require.NoError(t, unix.Close(a))
		cancel()
		require.ErrorIs(t, rig.FutureError(waiter), os.ErrClosed)
	})
}

func TestDescriptorWaitIsNotADeadlock(t *testing.T) {
	for _, cfg := range []uthread.Config{{CPUs: 2, Isolated: true}, {Virtual: true}} {
		a, b := pollPair(t)
		woken := false
		err := rig.Try(t, cfg, func() {
			time.AfterFunc(50*time.Millisecond, func() { pollSend(t, b) })
			woken = uthread.WaitReadable(a) == nil
			uthread.Park()
		})
		require.True(t, woken)
		require.ErrorIs(t, err, uthread.ErrDeadlock, "a later one is still reported")
		pollClose(t, a, b)
	}
}

func TestReadyDescriptorTakesNoSimulatedTime(t *testing.T) {
	a, b := pollPair(t)
	defer pollClose(t, a, b)
	rig.Run(t, uthread.Config{Virtual: true}, func() {
		require.NoError(t, uthread.WaitWritableTimeout(a, time.Hour))
		require.Zero(t, uthread.Now())
		require.ErrorIs(t, uthread.WaitReadableTimeout(a, time.Hour), uthread.ErrTimeout)
		require.Equal(t, time.Hour, uthread.Now())
	})

	require.Nil(t, explore.Search(explore.Options{Runs: 1}, func() {
		require.NoError(t, uthread.WaitWritable(a))
		require.ErrorContains(t, uthread.WaitReadable(a), "schedule search")
	}))
}

func TestPollerIsSilentAndThenFreed(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	a, b := pollPair(t)
	defer pollClose(t, a, b)
	time.Sleep(time.Microsecond) // Go's netpoller opens its own descriptors for the first timer
	files, goroutines := pollOpenFiles(t), runtime.NumGoroutine()
	require.NoError(t, uthread.WaitWritable(a))
	rig.Run(t, pollOneCPU, func() {
		require.Equal(t, files, pollOpenFiles(t), "no poller until a thread waits")
		uthread.Go(func() { _ = uthread.WaitReadable(a) }, uthread.Daemon())
		require.NoError(t, uthread.WaitWritable(a)) // it stays writable, which must not keep the poller busy
		require.Equal(t, files+2, pollOpenFiles(t), "an epoll instance and an eventfd")
		rig.Await(t, "the process falls quiet", func() bool {
			var before, after unix.Rusage
			require.NoError(t, unix.Getrusage(unix.RUSAGE_SELF, &before))
			uthread.Sleep(400 * time.Millisecond)
			require.NoError(t, unix.Getrusage(unix.RUSAGE_SELF, &after))
			used := after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()
			return after.Nvcsw-before.Nvcsw < 200 && time.Duration(used) < 20*time.Millisecond
		})
	})
	require.Equal(t, files, pollOpenFiles(t))
	rig.Await(t, "its goroutine ends", func() bool { return runtime.NumGoroutine() <= goroutines })
}
