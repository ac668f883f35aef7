package uthread

import (
	"context"
	"time"

	"github.com/weft/weft/uthread/internal/poller"
)

// WaitReadable blocks until a read or accept on fd would not, which includes a hang-up or an error on it.
// A thread that waits here holds neither a CPU nor a carrier. Goroutines may call it too.
//
// Everyone who waits for fd is woken, and another may get to the data first, so make fd non-blocking and wait
// again on EAGAIN. The error matches unix.EBADF if fd is not open, unix.EPERM if it is something that epoll
// cannot watch, such as a regular file, and os.ErrClosed if it was closed during the wait; see [CloseFD].
func WaitReadable(fd int) error { return await(readable(fd).Until) }

// WaitReadableTimeout is WaitReadable, but gives up with ErrTimeout if fd is still not ready after d.
func WaitReadableTimeout(fd int, d time.Duration) error {
	return awaitTimeout(d, readable(fd).Until)
}

// WaitReadableContext is WaitReadable, but gives up with the context's error when ctx is done.
func WaitReadableContext(ctx context.Context, fd int) error {
	return awaitContext(ctx, readable(fd).Until)
}

// WaitWritable is [WaitReadable] for a write, or the end of a connect.
func WaitWritable(fd int) error { return await(writable(fd).Until) }

// WaitWritableTimeout is WaitWritable, but gives up with ErrTimeout if fd is still not ready after d.
func WaitWritableTimeout(fd int, d time.Duration) error {
	return awaitTimeout(d, writable(fd).Until)
}

// WaitWritableContext is WaitWritable, but gives up with the context's error when ctx is done.
func WaitWritableContext(ctx context.Context, fd int) error {
	return awaitContext(ctx, writable(fd).Until)
}

// CloseFD closes fd, and ends every wait for it, in any runtime or goroutine, with an error that matches
// os.ErrClosed. It blocks only if close(2) does.
//
// Use it for a descriptor that someone may be waiting for. Linux tells nobody of a plain close, so that wait
// would go on until its limit, or until the next wait for the same number in its runtime.
func CloseFD(fd int) error { return poller.Close(fd) }

func readable(fd int) poller.Wait { return poller.Wait{FD: fd, Direction: poller.Reading} }
func writable(fd int) poller.Wait { return poller.Wait{FD: fd, Direction: poller.Writing} }
