package net2

import (
	"io"
	"net"
	"os"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// An endpoint is what a conn and a listener have in common. The pollers know only its socket, so it can be collected, and that
// closes the socket as it would one of package net.
type endpoint struct {
	socket        *socket
	network       string
	local, remote net.Addr // remote is nil for a listener
	cleanup       runtime.Cleanup
}

func (e *endpoint) open(fd int, network string, local, remote net.Addr) {
	e.socket, e.network, e.local, e.remote = newSocket(fd), network, local, remote
	e.cleanup = runtime.AddCleanup(e, func(s *socket) { _ = s.close() }, e.socket)
}

// result ends every method, so that e is not collected before. It wraps an error as package net does.
func (e *endpoint) result(op string, err error) error {
	defer runtime.KeepAlive(e)
	if err == nil {
		return nil
	} else if errno, ok := err.(syscall.Errno); ok { //nolint:errorlint // only a bare one needs a name
		err = os.NewSyscallError(op, errno)
	}
	if e.socket.interrupted.Acquire(); e.remote == nil || op == "set" {
		return &net.OpError{Op: op, Net: e.network, Addr: e.local, Err: err}
	}
	return &net.OpError{Op: op, Net: e.network, Source: e.local, Addr: e.remote, Err: err}
}

func (e *endpoint) Close() error {
	e.cleanup.Stop()
	return e.result("close", e.socket.close())
}

func (e *endpoint) SetDeadline(t time.Time) error {
	return e.result("set", e.socket.setDeadline(t, reading, writing))
}

type conn struct {
	endpoint
	tcp bool
}

func newConn(fd int, network string, local, remote net.Addr) *conn {
	c := new(conn)
	_, c.tcp = local.(*net.TCPAddr)
	c.open(fd, network, local, remote)
	return c
}

// transfer is recv(2) or send(2). They cannot block, whatever someone with a duplicate does to the socket's flags. So Go is not told of
// them: it would take the P from a carrier that makes many, and from then on look for more to take every 20 µs. Under -race they are
// package syscall's Read and Write, which it orders with net's and os's.
func transfer(call uintptr, fd int, p []byte) (int, error) {
	if race.Enabled && call == syscall.SYS_RECVFROM {
		return syscall.Read(fd, p)
	} else if race.Enabled {
		return syscall.Write(fd, p)
	}
	n, _, errno := syscall.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), syscall.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (c *conn) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, c.result("read", c.socket.control(func(int) error { return nil }))
	}
	err = c.socket.do(reading, func(fd int) (drained bool, err error) {
		n, err = transfer(syscall.SYS_RECVFROM, fd, p)
		return c.tcp && 0 < n && n < len(p), err // a Unix socket also stops short between messages
	})
	if err = c.result("read", err); err != nil {
		return 0, err
	} else if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

func (c *conn) Write(p []byte) (written int, err error) {
	turn, mine := (*turn)(c.socket), false
	for first := true; first || err == nil && written < len(p); first = false {
		err = c.socket.do(writing, func(fd int) (bool, error) {
			if mine = mine || turn.take(); !mine {
				return false, syscall.EAGAIN
			}
			n, err := transfer(syscall.SYS_SENDTO, fd, p[written:])
			written += max(n, 0)
			return false, err
		})
	}
	if mine {
		turn.end()
	}
	return written, c.result("write", err)
}

func (c *conn) LocalAddr() net.Addr  { return c.local }
func (c *conn) RemoteAddr() net.Addr { return c.remote }

func (c *conn) SetReadDeadline(t time.Time) error {
	return c.result("set", c.socket.setDeadline(t, reading))
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	return c.result("set", c.socket.setDeadline(t, writing))
}

// CloseRead and CloseWrite are as on a *net.TCPConn.

func (c *conn) CloseRead() error  { return c.shutdown(syscall.SHUT_RD) }
func (c *conn) CloseWrite() error { return c.shutdown(syscall.SHUT_WR) }

func (c *conn) shutdown(how int) error {
	return c.result("close", c.socket.control(func(fd int) error { return os.NewSyscallError("shutdown", syscall.Shutdown(fd, how)) }))
}
