package uthread

import (
	"context"
	"errors"
	"math"
	"os"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// WaitReadable blocks until a read or accept on fd would not, which includes a hang-up or an error on it.
// A thread that waits here holds neither a CPU nor a carrier. Goroutines may call it too.
//
// Everyone who waits for fd is woken, and another may get to the data first, so make fd non-blocking and wait
// again on EAGAIN. The error matches unix.EBADF if fd is not open, unix.EPERM if it is something that epoll
// cannot watch, such as a regular file, and os.ErrClosed if it was closed during the wait; see [CloseFD].
func WaitReadable(fd int) error { return fdWait{fd, reading}.await(nil) }

// WaitReadableTimeout is WaitReadable, but gives up with ErrTimeout if fd is still not ready after d.
func WaitReadableTimeout(fd int, d time.Duration) error {
	return awaitTimeout(d, fdWait{fd, reading}.await)
}

// WaitReadableContext is WaitReadable, but gives up with the context's error when ctx is done.
func WaitReadableContext(ctx context.Context, fd int) error {
	return awaitContext(ctx, fdWait{fd, reading}.await)
}

// WaitWritable is [WaitReadable] for a write, or the end of a connect.
func WaitWritable(fd int) error { return fdWait{fd, writing}.await(nil) }

// WaitWritableTimeout is WaitWritable, but gives up with ErrTimeout if fd is still not ready after d.
func WaitWritableTimeout(fd int, d time.Duration) error {
	return awaitTimeout(d, fdWait{fd, writing}.await)
}

// WaitWritableContext is WaitWritable, but gives up with the context's error when ctx is done.
func WaitWritableContext(ctx context.Context, fd int) error {
	return awaitContext(ctx, fdWait{fd, writing}.await)
}

// CloseFD closes fd, and ends every wait for it, in any runtime or goroutine, with an error that matches
// os.ErrClosed. It blocks only if close(2) does.
//
// Use it for a descriptor that someone may be waiting for. Linux tells nobody of a plain close, so that wait
// would go on until its limit, or until the next wait for the same number in its runtime.
func CloseFD(fd int) error {
	wait.Step("CloseFD", nil)
	err := error(unix.EBADF)
	if validFD(fd) {
		race.Release(closeKey())
		visitWatches(fd, func(p *poller, w *fdWatch) { p.retire(w, os.ErrClosed) })
		err = unix.Close(fd)
		// A wait that has begun since is either for the file that has gone, or for a new one with its number.
		visitWatches(fd, (*poller).rearm)
	}
	if err != nil {
		return &report{err: err, prefix: "uthread: closing file descriptor " + strconv.Itoa(fd) + ": "}
	}
	return nil
}

// closeKey lets the race detector order CloseFD before the waits that it ends.
func closeKey() unsafe.Pointer { return unsafe.Pointer(&pollers) }

// validFD reports whether fd fits the kernel's int, and so cannot be taken for another.
func validFD(fd int) bool { return 0 <= fd && fd <= math.MaxInt32 }

// A direction is what a wait is for.
type direction uint8

const (
	reading direction = iota
	writing
)

// events returns d's bit, which is the same for epoll and poll.
func (d direction) events() uint32 { return [...]uint32{unix.EPOLLIN, unix.EPOLLOUT}[d] }

type fdWait struct {
	fd        int
	direction direction
}

var errPollInSearch = errors.New("it is not ready, and a schedule search cannot wait for the kernel")

// await returns errGaveUp if limit passes.
func (f fdWait) await(limit *wait.Limit) error {
	wait.Step([...]string{"WaitReadable", "WaitWritable"}[f.direction], nil)
	ready, err := f.block(limit)
	if err == nil {
		if ready {
			return nil
		}
		return errGaveUp
	}
	failure := &report{err: err, prefix: "uthread: waiting for file descriptor " + strconv.Itoa(f.fd) + ": "}
	if errors.Is(err, unix.EPERM) {
		failure.suffix = " (epoll cannot watch a regular file or a directory; use Blocking)"
	} else if errors.Is(err, os.ErrClosed) {
		race.Acquire(closeKey())
	}
	return failure
}

func (f fdWait) block(limit *wait.Limit) (ready bool, err error) {
	if !validFD(f.fd) {
		return false, unix.EBADF
	}
	s := tick.Enter()
	defer s.Leave()
	var r *Runtime
	if t := taskOf(s.Control); t != nil {
		if r = t.rt; t.searched() {
			if ready, err = f.look(); !ready && err == nil {
				err = errPollInSearch
			}
			return ready, err
		}
		// The count drops only when the thread runs again, so there is no moment at which it seems stuck.
		r.external.Add(1)
		defer r.external.Add(-1)
	}
	p, err := acquirePoller(r)
	if err != nil {
		return false, err
	}
	defer p.release()
	return p.await(s, f, limit)
}

// look asks the kernel whether the descriptor is ready now.
func (f fdWait) look() (ready bool, err error) {
	fds := []unix.PollFd{{Fd: int32(f.fd), Events: int16(f.direction.events())}}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		_, err = unix.Poll(fds, 0)
	}
	if fds[0].Revents&unix.POLLNVAL != 0 {
		return false, unix.EBADF
	}
	return fds[0].Revents != 0, os.NewSyscallError("poll", err)
}
