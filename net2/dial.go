package net2

import (
	"context"
	"fmt"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// Listen is net.Listen.
func Listen(network, address string) (net.Listener, error) {
	return aside(func() (net.Listener, error) {
		l, err := net.Listen(network, address)
		if err != nil {
			return nil, err
		}
		return wrapListener(l, network)
	})
}

// Dial is net.Dial, for the networks that Listen takes.
func Dial(network, address string) (net.Conn, error) {
	return DialContext(context.Background(), network, address)
}

// DialContext is Dial, but gives up when ctx is done. That has no effect on a connection once it has been made.
func DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	switch network {
	case "tcp", "tcp4", "tcp6", "unix", "unixpacket":
	default:
		return nil, &net.OpError{Op: "dial", Net: network, Err: net.UnknownNetworkError(network)}
	}
	return aside(func() (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return wrap(c, network)
	})
}

// aside calls a function of package net, which may block in Go. For a thread it does so on a goroutine, which holds no OS thread.
func aside[T any](fn func() (T, error)) (value T, err error) {
	if uthread.Self() == nil {
		return fn()
	}
	done := sync2.NewChan[struct{}](0)
	outside, cancel := context.WithCancel(context.Background()) // a wait that has a context is never taken for a deadlock
	defer cancel()
	go func() {
		defer done.Close()
		value, err = fn()
	}()
	_, _ = done.RecvContext(outside) // it is closed
	return value, err
}

// Wrap takes over a *net.TCPConn or a *net.UnixConn that is not for datagrams, with its socket options but not its deadlines. It closes
// c, unless that is of another type, and returns a connection of this package in its place.
func Wrap(c net.Conn) (net.Conn, error) {
	switch c.(type) {
	case *net.TCPConn, *net.UnixConn:
		if local := c.LocalAddr(); local != nil && local.Network() != "unixgram" {
			return wrap(c, local.Network())
		}
	}
	return nil, fmt.Errorf("net2: Wrap of a %T, which is not a TCP or Unix stream of package net", c)
}

func wrap(c net.Conn, network string) (net.Conn, error) {
	defer c.Close()
	fd, err := duplicate(c.(syscall.Conn))
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
	}
	return newConn(fd, network, c.LocalAddr(), c.RemoteAddr()), nil
}

// WrapListener is Wrap for a *net.TCPListener or a *net.UnixListener. Its connections get net's default options. A Unix
// listener is closed only when the new one is, and then removes its file or not, as it would have.
func WrapListener(l net.Listener) (net.Listener, error) {
	switch l.(type) {
	case *net.TCPListener, *net.UnixListener:
		return wrapListener(l, l.Addr().Network())
	}
	return nil, fmt.Errorf("net2: WrapListener of a %T, which is not a TCP or Unix listener of package net", l)
}

func wrapListener(l net.Listener, network string) (net.Listener, error) {
	wrapped := new(listener)
	fd, err := duplicate(l.(syscall.Conn))
	if owner, ok := l.(*net.UnixListener); ok && err == nil {
		wrapped.owner = owner
	} else {
		defer l.Close()
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Addr: l.Addr(), Err: err}
	}
	wrapped.open(fd, network, l.Addr(), nil)
	return wrapped, nil
}

// duplicate returns another descriptor for a socket. When net's is closed, Go's poller hears no more of it.
func duplicate(c syscall.Conn) (fd int, err error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return 0, err
	}
	var failure error
	if err := raw.Control(func(old uintptr) { fd, failure = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return 0, err
	}
	if failure == nil {
		_ = unix.SetNonblock(fd, true) // File and Fd undo that; it cannot fail on an open socket
	}
	return fd, os.NewSyscallError("fcntl", failure)
}
