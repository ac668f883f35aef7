package main

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/net2"
	"github.com/weft/weft/uthread"
)

type server struct {
	listener net.Listener
	port     int
	open     atomic.Int64
	peak     int64 // of open
	carriers int   // at that moment
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func listen(port int) (*server, error) {
	l, err := net2.Listen("tcp", loopback(port))
	if err != nil {
		return nil, err
	}
	return &server{listener: l, port: l.Addr().(*net.TCPAddr).Port}, nil
}

// serve starts a thread for each connection, until ctx is done.
func (s *server) serve(ctx context.Context) error {
	defer s.listener.Close()
	defer context.AfterFunc(ctx, func() { _ = s.listener.Close() })()
	for {
		switch c, err := s.listener.Accept(); {
		case err == nil:
			if open := s.open.Add(1); open > s.peak {
				s.peak, s.carriers = open, uthread.Self().Runtime().Stats().Carriers
			}
			uthread.Go(func() { s.echo(ctx, newConn(ctx, c)) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE):
			log.Printf("%v, with %d connections open; see ulimit -n", err, s.open.Load())
			uthread.Sleep(time.Second)
		default:
			return err
		}
	}
}

func (s *server) echo(ctx context.Context, c conn) {
	defer s.open.Add(-1)
	_, err := io.CopyBuffer(c, c, make([]byte, 1024))
	if err = errors.Join(err, c.Close()); err != nil && ctx.Err() == nil {
		log.Print(err)
	}
}

// A conn is a connection whose calls give up when a context is done.
type conn struct {
	net.Conn
	stop func() bool
}

func newConn(ctx context.Context, c net.Conn) conn {
	return conn{c, context.AfterFunc(ctx, func() { _ = c.SetDeadline(time.Now()) })}
}

func (c conn) Close() error {
	c.stop()
	return c.Conn.Close()
}
