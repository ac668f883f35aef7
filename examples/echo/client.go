package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/uthread"
)

// runClient opens every connection, talks on all of them at once, and only then closes any.
func runClient(ctx context.Context, o options, out io.Writer) (err error) {
	var conns []conn
	defer func() {
		for _, c := range conns {
			err = errors.Join(err, uthread.CloseFD(c.fd))
		}
	}()
	for id := range o.clients {
		fd, err := newSocket()
		if err == nil {
			conns = append(conns, conn{ctx, fd})
			err = conns[id].connect(o.port)
		}
		if err == nil { // the echo shows that the server has accepted it, so its backlog cannot overflow
			err = conns[id].exchange(id, 0)
		}
		if err != nil {
			return fmt.Errorf("opening connection %d to 127.0.0.1:%d: %w", id, o.port, err)
		}
	}

	var talks []*uthread.Future[int]
	for id, c := range conns {
		talks = append(talks, uthread.Async(func() (echoes int, err error) {
			for ; echoes < o.rounds; echoes++ {
				if err := c.exchange(id, echoes+1); err != nil {
					return echoes, fmt.Errorf("connection %d: %w", id, err)
				}
			}
			return echoes, nil
		}))
	}
	verified := 0
	for _, talk := range talks {
		echoes, failure := talk.Get()
		if verified += echoes; err == nil {
			err = failure
		}
	}
	fmt.Fprintf(out, "client: %d echoes verified on %d connections\n", verified, len(conns))
	return err
}

func (c conn) connect(port int) error {
	if err := unix.Connect(c.fd, loopback(port)); !errors.Is(err, unix.EINPROGRESS) {
		return err
	}
	if err := uthread.WaitWritableContext(c.ctx, c.fd); err != nil {
		return err
	}
	errno, err := unix.GetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if err == nil && errno != 0 {
		err = unix.Errno(errno)
	}
	return err
}

// exchange sends a message that no other connection or round has, and checks its echo.
func (c conn) exchange(id, round int) error {
	sent := fmt.Appendf(nil, "connection %d, round %d\n", id, round)
	if _, err := c.Write(sent); err != nil {
		return err
	}
	got := make([]byte, len(sent))
	if _, err := io.ReadFull(c, got); err != nil {
		return err
	}
	if !bytes.Equal(got, sent) {
		return fmt.Errorf("sent %q, but got back %q", sent, got)
	}
	return nil
}
