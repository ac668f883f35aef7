package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/weft/weft/net2"
	"github.com/weft/weft/uthread"
)

// runClient opens every connection, talks on all of them at once, and only then closes any.
func runClient(ctx context.Context, o options, out io.Writer) (err error) {
	var conns []conn
	defer func() {
		for _, c := range conns {
			err = errors.Join(err, c.Close())
		}
	}()
	for id := range o.clients {
		dialed, err := net2.DialContext(ctx, "tcp", loopback(o.port))
		if err == nil { // the echo shows that the server has accepted it, so its backlog cannot overflow
			conns = append(conns, newConn(ctx, dialed))
			err = conns[id].exchange(id, 0)
		}
		if err != nil {
			return fmt.Errorf("opening connection %d to %s: %w", id, loopback(o.port), err)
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
