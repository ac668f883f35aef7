package main

import (
	"context"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/uthread"
)

const socketFlags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC

func loopback(port int) unix.Sockaddr {
	return &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}
}

func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|socketFlags, 0)
	return fd, os.NewSyscallError("socket", err)
}

// A conn is a non-blocking socket whose Read and Write block only the calling thread, until ctx is done.
type conn struct {
	ctx context.Context
	fd  int
}

func (c conn) Read(p []byte) (int, error) {
	for {
		switch n, err := unix.Read(c.fd, p); {
		case errors.Is(err, unix.EAGAIN):
			if err := uthread.WaitReadableContext(c.ctx, c.fd); err != nil {
				return 0, err
			}
		case err != nil:
			return 0, os.NewSyscallError("read", err)
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
}

func (c conn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		if n, err = unix.Write(c.fd, p[written:]); errors.Is(err, unix.EAGAIN) {
			err = uthread.WaitWritableContext(c.ctx, c.fd)
		} else {
			written, err = written+max(n, 0), os.NewSyscallError("write", err)
		}
	}
	return written, err
}
