// Package poller lets threads and goroutines wait for file descriptors, with epoll. This file is the waits, as package
// uthread offers them, and poller.go is what ends them.
package poller

import (
	"errors"
	"math"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Close closes fd, and ends every wait for it. It is for the program.
func Close(fd int) error {
	wait.Step("CloseFD", nil)
	err := error(unix.EBADF)
	if validFD(fd) {
		closing.Release()
		visitWatches(fd, func(p *poller, w *watch) { p.retire(w, os.ErrClosed) })
		err = unix.Close(fd)
		// A wait that has begun since is either for the file that has gone, or for a new one with its number.
		visitWatches(fd, (*poller).rearm)
	}
	if err != nil {
		return core.Wrap("uthread: closing file descriptor "+strconv.Itoa(fd)+": ", err, "")
	}
	return nil
}

// closing orders Close before the waits that it ends.
var closing wait.Order

// validFD reports whether fd fits the kernel's int, and so cannot be taken for another.
func validFD(fd int) bool { return 0 <= fd && fd <= math.MaxInt32 }

// A Direction is what a wait is for.
type Direction uint8

// The directions.
const (
	Reading Direction = iota
	Writing
)

// events returns d's bit, which is the same for epoll and poll.
func (d Direction) events() uint32 { return [...]uint32{unix.EPOLLIN, unix.EPOLLOUT}[d] }

// A Wait is for one descriptor to be ready in one direction.
type Wait struct {
	FD        int
	Direction Direction
}

var errPollInSearch = errors.New("it is not ready, and a schedule search cannot wait for the kernel")

// Until waits for the descriptor or for limit, and reports whether the wait is over. It is for the program.
func (f Wait) Until(limit *wait.Limit) (over bool, err error) {
	wait.Step([...]string{"WaitReadable", "WaitWritable"}[f.Direction], nil)
	ready, err := f.block(limit)
	if err == nil {
		return ready, nil
	}
	var advice string
	if errors.Is(err, unix.EPERM) {
		advice = " (epoll cannot watch a regular file or a directory; use Blocking)"
	} else if errors.Is(err, os.ErrClosed) {
		closing.Acquire()
	}
	return true, core.Wrap("uthread: waiting for file descriptor "+strconv.Itoa(f.FD)+": ", err, advice)
}

func (f Wait) block(limit *wait.Limit) (ready bool, err error) {
	if !validFD(f.FD) {
		return false, unix.EBADF
	}
	s := tick.Enter()
	defer s.Leave()
	var r *core.Runtime
	if t := core.TCBOf(s.Control); t != nil {
		if r = t.Runtime; r.Borrowed() {
			if ready, err = f.look(); !ready && err == nil {
				err = errPollInSearch
			}
			return ready, err
		}
		// The count drops only when the thread runs again, so there is no moment at which it seems stuck.
		r.AddExternal(1)
		defer r.AddExternal(-1)
	}
	p, err := acquire(r)
	if err != nil {
		return false, err
	}
	defer p.release()
	return p.await(s, f, limit)
}

// look asks the kernel whether the descriptor is ready now.
func (f Wait) look() (ready bool, err error) {
	fds := []unix.PollFd{{Fd: int32(f.FD), Events: int16(f.Direction.events())}}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		_, err = unix.Poll(fds, 0)
	}
	if fds[0].Revents&unix.POLLNVAL != 0 {
		return false, unix.EBADF
	}
	return fds[0].Revents != 0, os.NewSyscallError("poll", err)
}
