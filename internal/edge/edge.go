// Package edge is how package net2 reaches the pollers, which are inside package uthread. A socket is registered with a poller
// once, and is then told of each edge: each time that it may have become readable or writable.
package edge

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/tick"
)

// A Socket is told of edges.
type Socket interface {
	// Notify is given epoll's events, with the poller locked. EPOLLERR may also mean that the poller has stopped.
	Notify(events uint32)
}

// A Poller is the epoll instance of a runtime, or the one that goroutines share. Its methods need a Section.
type Poller interface {
	// Add registers a socket, which is then notified if it is ready already.
	Add(fd int, s Socket) error
	// Remove undoes Add. It must come before the descriptor is closed.
	Remove(fd int)
	// Stopped reports whether it has forgotten its sockets.
	Stopped() bool
	// End follows Begin.
	End()
}

// Begin returns the caller's Poller, and counts a wait in it until End. It is set as package uthread is initialised.
var Begin func(s tick.Section) (Poller, error)

// Look asks the kernel whether a descriptor has any of some events now, or a hang-up or an error.
func Look(fd int, events uint32) (ready bool, err error) {
	fds := []unix.PollFd{{Fd: int32(fd), Events: int16(events)}}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		_, err = unix.Poll(fds, 0)
	}
	if fds[0].Revents&unix.POLLNVAL != 0 {
		return false, unix.EBADF
	}
	return fds[0].Revents != 0, os.NewSyscallError("poll", err)
}
