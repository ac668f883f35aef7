package net2

import (
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/sync2"
)

// ReadableCase returns a case of sync2.Select for a connection or a listener of this package. It is ready when Read or Accept has
// something to return, which may be an error: the other end has gone, or this one has been closed. Deadlines play no part.
// The case reads nothing itself, and knows nothing of what a bufio.Reader or TLS has already read. A nil c is never ready.
func ReadableCase(c io.Closer) sync2.Case {
	var e *endpoint
	switch c := c.(type) {
	case nil:
		return sync2.Case{}
	case *conn:
		e = &c.endpoint
	case *listener:
		e = &c.endpoint
	default:
		panic(fmt.Errorf("net2: ReadableCase of a %T, which is not a connection or a listener of package net2", c))
	}
	wait.Escape(e)
	return wait.NewCase[struct{}, error]((*readable)(e), nil, nil)
}

// readable is an endpoint as the wait.Source of that case.
type readable endpoint

// An entry is what a place keeps from Enter to Leave.
type entry struct {
	poller edge.Poller
	err    error
}

func (r *readable) Ready(*wait.Case) (ready bool) {
	return r.socket.control(func(fd int) (err error) { ready, err = edge.Look(fd, unix.POLLIN); return err }) != nil || ready
}

func (r *readable) Look(c *wait.Case) (*wait.Queue, gort.Stamp, bool) {
	return nil, gort.Unsure, !r.Ready(c)
}
func (r *readable) Do(c *wait.Case) (bool, *wait.Waiter, error) { return r.Ready(c), nil, nil }

func (r *readable) Enter(s tick.Section, c *wait.Case, place *wait.Waiter) wait.Kind {
	e, side := wait.Cell[entry](place), &r.socket.sides[reading]
	if p, err := r.socket.watch(s); err != nil {
		e.err = err
	} else {
		e.poller = p
		side.waiters.Lock()
		side.waiters.PushPlace(place)
		side.waiters.Unlock()
	}
	if e.err != nil || r.Ready(c) { // its edge may have come since the select looked
		place.Fire(s)
	}
	return wait.Descriptor
}

// Leave looks again, since an edge may be for what has been read already.
func (r *readable) Leave(c *wait.Case, place *wait.Waiter, won bool) (done bool, err error) {
	cell := wait.Cell[entry](place)
	e := *cell
	if *cell = (entry{}); e.poller != nil {
		e.poller.End()
	}
	return won && (e.err != nil || r.Ready(c)), nil // Read will meet the same error
}

// Finish sees that Read does not wait for an edge which is still on its way.
func (r *readable) Finish(*wait.Case, error) {
	defer tick.Enter().Leave()
	r.socket.interrupted.Acquire()
	r.socket.sides[reading].drained.Store(0)
}
