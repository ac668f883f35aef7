package sync2

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// SendCase returns a case of [Select] that sends v. A nil Chan is never ready.
func (c *Chan[T]) SendCase(v T) Case {
	if c == nil {
		return Case{}
	}
	wait.Escape(c)
	wait.Escape(v)
	return wait.NewCase[T, bool]((*sending[T])(c), &v, nil)
}

// RecvCase returns a case of [Select] that receives, and sets *v and *ok to what Recv would return. Either may be nil. They are left
// alone unless the case is chosen. A nil Chan is never ready.
func (c *Chan[T]) RecvCase(v *T, ok *bool) Case {
	if c == nil {
		return Case{}
	}
	wait.Escape(c)
	return wait.NewCase((*receiving[T])(c), v, ok)
}

// sending and receiving are a Chan as the wait.Source of each. They do what send and recv do, in stages.
type (
	sending[T any]   Chan[T]
	receiving[T any] Chan[T]
)

func (s *sending[T]) Look(*Case) (*wait.Queue, gort.Stamp, bool) {
	before := s.queue.Stamp()
	return &s.queue, before, !s.closed && s.size == len(s.buffer) && !s.mayHave(wait.Receive)
}

func (s *sending[T]) Ready(*Case) bool {
	return s.closed || s.size < len(s.buffer) || s.mayHave(wait.Receive) && s.queue.FirstOf(wait.Receive) != nil
}

func (s *sending[T]) Do(k *Case) (done bool, receiver *wait.Waiter, err error) {
	c, v := (*Chan[T])(s), wait.ValueOf[T](k)
	if c.closed {
		return true, nil, ErrClosed
	}
	afterRecv := c.wrapped || len(c.buffer) == 0
	if receiver = c.claim(wait.Receive); receiver != nil {
		c.passThrough(*v)
		*wait.Cell[T](receiver) = *v
	} else if c.size < len(c.buffer) {
		c.put(*v)
	} else {
		return false, nil, nil
	}
	if race.Release(c.sendKey()); afterRecv {
		race.Acquire(c.recvKey())
	}
	return true, receiver, nil
}

func (s *sending[T]) Enter(_ tick.Section, k *Case, place *wait.Waiter) wait.Kind {
	race.Release((*Chan[T])(s).sendKey())
	*wait.Cell[T](place), place.Flag = *wait.ValueOf[T](k), false
	s.expect(wait.Send)
	return wait.Send
}

func (s *sending[T]) Leave(_ *Case, place *wait.Waiter, won bool) (done bool, err error) {
	if *wait.Cell[T](place) = *new(T); !won {
		return false, nil
	} else if !place.Flag {
		return true, ErrClosed
	}
	race.Acquire((*Chan[T])(s).recvKey())
	return true, nil
}

func (*sending[T]) Finish(_ *Case, err error) {
	if err != nil {
		panic("sync2: Send on a closed Chan")
	}
}

func (r *receiving[T]) Look(*Case) (*wait.Queue, gort.Stamp, bool) {
	before := r.queue.Stamp()
	return &r.queue, before, !r.closed && r.size == 0 && !r.mayHave(wait.Send)
}

func (r *receiving[T]) Ready(*Case) bool {
	return r.closed || r.size > 0 || r.mayHave(wait.Send) && r.queue.FirstOf(wait.Send) != nil
}

func (r *receiving[T]) Do(k *Case) (done bool, sender *wait.Waiter, err error) {
	c := (*Chan[T])(r)
	var v T
	switch sender = c.claim(wait.Send); {
	case c.size > 0 && sender == nil:
		v = c.take()
	case c.size > 0:
		v = c.exchange(*wait.Cell[T](sender))
	case sender != nil:
		v = *wait.Cell[T](sender)
	case c.closed:
		err = ErrClosed
	default:
		return false, nil, nil
	}
	race.Release(c.recvKey())
	r.deliver(k, v)
	return true, sender, err
}

func (r *receiving[T]) deliver(k *Case, v T) {
	race.Acquire((*Chan[T])(r).sendKey())
	if to := wait.ValueOf[T](k); to != nil {
		*to = v
	}
}

func (r *receiving[T]) Enter(_ tick.Section, _ *Case, place *wait.Waiter) wait.Kind {
	race.Release((*Chan[T])(r).recvKey())
	place.Flag = false
	r.expect(wait.Receive)
	return wait.Receive
}

func (r *receiving[T]) Leave(k *Case, place *wait.Waiter, won bool) (done bool, err error) {
	if !won {
		return false, nil
	}
	cell := wait.Cell[T](place)
	r.deliver(k, *cell)
	if *cell = *new(T); !place.Flag {
		err = ErrClosed
	}
	return true, err
}

func (*receiving[T]) Finish(k *Case, err error) {
	if to := wait.ValueOf[T](k); race.Enabled && to != nil {
		race.Wrote(to)
	}
	wait.Report(k, err == nil)
}
