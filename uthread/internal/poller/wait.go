// Package poller lets threads and goroutines wait for file descriptors, with epoll. This file is the waits, as package
// uthread offers them, and poller.go is what ends them.
package poller

import (
	"errors"
	"math"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/edge"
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
	return ready || err != nil, f.explain(err)
}

// explain is for the program. It accepts nil.
func (f Wait) explain(err error) error {
	var advice string
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EPERM):
		advice = " (epoll cannot watch a regular file or a directory; use Blocking)"
	case errors.Is(err, os.ErrClosed):
		closing.Acquire()
	}
	return core.Wrap("uthread: waiting for file descriptor "+strconv.Itoa(f.FD)+": ", err, advice)
}

func (f Wait) block(limit *wait.Limit) (ready bool, err error) {
	if !validFD(f.FD) {
		return false, unix.EBADF
	}
	s := tick.Enter()
	defer s.Leave()
	p, err := begin(s)
	if errors.Is(err, errPollInSearch) {
		if ready, failure := f.look(); ready || failure != nil {
			return ready, failure
		}
	}
	if err != nil {
		return false, err
	}
	defer p.End()
	return p.await(s, f, limit)
}

// begin returns the caller's poller, and counts a wait in it until End. The caller has run again by then, so there is no moment
// at which its runtime seems stuck.
func begin(s tick.Section) (*poller, error) {
	t := core.TCBOf(s.Control)
	if t == nil {
		return acquire(nil)
	} else if t.Runtime.Borrowed() {
		return nil, errPollInSearch
	}
	p, err := acquire(t.Runtime)
	if err == nil {
		t.BeginPoll()
	}
	return p, err
}

func (p *poller) End() {
	if p.release(); p.rt != nil {
		p.rt.EndPoll()
	}
}

// look asks the kernel whether the descriptor is ready now.
func (f Wait) look() (ready bool, err error) {
	return edge.Look(f.FD, f.Direction.events())
}
