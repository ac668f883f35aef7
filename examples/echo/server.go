package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/uthread"
)

type server struct {
	fd, port int
	open     atomic.Int64
	peak     int64 // of open
	carriers int   // at that moment
}

func listen(port int) (*server, error) {
	fd, err := newSocket()
	if err != nil {
		return nil, err
	}
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if err == nil {
		err = unix.Bind(fd, loopback(port))
	}
	if err == nil {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	var address unix.Sockaddr
	if err == nil {
		address, err = unix.Getsockname(fd)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("listening on 127.0.0.1:%d: %w", port, err)
	}
	return &server{fd: fd, port: address.(*unix.SockaddrInet4).Port}, nil
}

// serve starts a thread for each connection, until ctx is done.
func (s *server) serve(ctx context.Context) error {
	defer unix.Close(s.fd) //nolint:errcheck // nothing was written to it
	for ctx.Err() == nil {
		switch fd, _, err := unix.Accept4(s.fd, socketFlags); {
		case err == nil:
			if open := s.open.Add(1); open > s.peak {
				s.peak, s.carriers = open, uthread.Self().Runtime().Stats().Carriers
			}
			uthread.Go(func() { s.echo(conn{ctx, fd}) })
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.ECONNABORTED):
			if err := uthread.WaitReadableContext(ctx, s.fd); err != nil && ctx.Err() == nil {
				return err
			}
		case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE):
			log.Printf("accept: %v, with %d connections open; see ulimit -n", err, s.open.Load())
			uthread.Sleep(time.Second)
		default:
			return os.NewSyscallError("accept4", err)
		}
	}
	return nil
}

func (s *server) echo(c conn) {
	defer s.open.Add(-1)
	_, err := io.CopyBuffer(c, c, make([]byte, 1024))
	if err = errors.Join(err, uthread.CloseFD(c.fd)); err != nil && c.ctx.Err() == nil {
		log.Print(err)
	}
}
