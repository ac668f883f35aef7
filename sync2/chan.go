package sync2

import (
	"context"
	"errors"
	"iter"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Chan passes values in order, like a Go channel, but blocks a thread and not its carrier.
// Waiting senders, and waiting receivers, are served in the order they came.
type Chan[T any] struct {
	// The queue never holds senders and receivers at once, since they would have served each other, unless they are
	// cases of one Select. A waiter's value is in its cell, and its Flag says whether the transfer happened or the Chan was closed.
	chanQueue
	buffer     []T // a ring
	head, size int
	closed     bool
	wrapped    bool // the ring has come round, so a send may reuse a slot that a receive freed
}

type chanQueue struct {
	queue wait.Queue
	kinds uint32 // a bit for each kind of waiter that has come since it was last empty
}

// expect comes before a Push.
func (q *chanQueue) expect(kind wait.Kind) {
	if q.queue.Empty() {
		q.kinds = 0
	}
	q.kinds |= 1 << kind
}

// mayHave needs no lock, if an answer that is out of date will do.
func (q *chanQueue) mayHave(kind wait.Kind) bool {
	return !q.queue.SeemsEmpty() && q.kinds&(1<<kind) != 0
}

var (
	// ErrTimeout is returned by a receive whose time ran out. It is also uthread.ErrTimeout.
	ErrTimeout = wait.ErrTimeout
	// ErrClosed is returned by a receive from a Chan that is closed and empty.
	ErrClosed = errors.New("sync2: Chan is closed")
	// ErrEmpty is returned by TryRecv when it would have had to wait.
	ErrEmpty = errors.New("sync2: Chan is empty")
)

// NewChan returns a Chan that holds up to capacity values. With 0, a send waits for a receive.
func NewChan[T any](capacity int) *Chan[T] {
	if capacity < 0 {
		panic("sync2: NewChan with a negative capacity")
	}
	return &Chan[T]{buffer: make([]T, capacity)}
}

// Send blocks until v is received or buffered. It panics if c is closed, or is closed meanwhile.
func (c *Chan[T]) Send(v T) { c.send(v, nil) }

// TrySend sends v if it can do so at once, and reports whether it did.
func (c *Chan[T]) TrySend(v T) bool { return !c.stuckAt(len(c.buffer)) && c.send(v, &wait.Limit{}) }

// SendTimeout is Send, but gives up after d. It reports whether it sent v.
func (c *Chan[T]) SendTimeout(v T, d time.Duration) bool {
	return wait.WithTimeout(d, func(limit *wait.Limit) bool { return c.send(v, limit) })
}

// SendContext is Send, but gives up with the context's error when ctx is done.
func (c *Chan[T]) SendContext(ctx context.Context, v T) error {
	return wait.WithContext(ctx, func(limit *wait.Limit) bool { return c.send(v, limit) })
}

// Recv blocks until there is a value. It reports false once c is closed and empty.
func (c *Chan[T]) Recv() (T, bool) {
	v, err := c.recv(nil, nil)
	return v, err == nil
}

// TryRecv receives a value if there is one now. Otherwise it returns ErrEmpty or ErrClosed.
func (c *Chan[T]) TryRecv() (v T, err error) {
	if c.stuckAt(0) {
		return v, ErrEmpty
	}
	return c.recv(&wait.Limit{}, ErrEmpty)
}

// stuckAt looks, without the lock, for a reason why an operation cannot go ahead: the buffer holds size values, nobody
// waits, and c is open. It reads closed last, so c was open at the first look too.
func (c *Chan[T]) stuckAt(size int) bool {
	stuck := !observed() && c.size == size && c.queue.SeemsEmpty()
	fence.Load()
	return stuck && !c.closed
}

// RecvTimeout waits up to d for a value. If none comes it returns ErrTimeout or ErrClosed.
func (c *Chan[T]) RecvTimeout(d time.Duration) (T, error) {
	limit := wait.Timeout(d)
	return c.recv(&limit, ErrTimeout)
}

// RecvContext waits for a value until ctx is done. If none comes it returns the context's error or ErrClosed.
func (c *Chan[T]) RecvContext(ctx context.Context) (v T, err error) {
	if cancelled := wait.WithContext(ctx, func(limit *wait.Limit) bool {
		v, err = c.recv(limit, ErrTimeout)
		return !errors.Is(err, ErrTimeout)
	}); cancelled != nil {
		err = cancelled
	}
	return v, err
}

// All receives values, for a range loop, until c is closed and empty.
func (c *Chan[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for v, ok := c.Recv(); ok && yield(v); v, ok = c.Recv() {
		}
	}
}

// Close ends the sends. Values already buffered can still be received. It panics if c is closed.
func (c *Chan[T]) Close() {
	wait.Step("Chan.Close", c)
	race.Release(c.sendKey())
	s := tick.Enter()
	defer s.Leave()
	c.queue.Lock()
	already := c.closed
	c.closed = true
	fence.Store() // for stuckAt
	all := c.queue.PopAll()
	c.queue.Unlock()
	all.Wake(s)
	if already {
		panic("sync2: Close of a closed Chan")
	}
}

// Len returns the number of buffered values.
func (c *Chan[T]) Len() int {
	wait.Step("Chan.Len", c)
	defer tick.Enter().Leave()
	c.queue.Lock()
	defer c.queue.Unlock()
	return c.size
}

// Cap returns the capacity.
func (c *Chan[T]) Cap() int { return len(c.buffer) }

// The race detector orders sends before receives, and receives before the sends that had to wait for them.
func (c *Chan[T]) sendKey() unsafe.Pointer { return unsafe.Pointer(&c.head) }
func (c *Chan[T]) recvKey() unsafe.Pointer { return unsafe.Pointer(&c.size) }

func (c *Chan[T]) send(v T, limit *wait.Limit) bool {
	wait.Step("Chan.Send", c)
	race.Release(c.sendKey())
	s := tick.Enter()
	c.queue.Lock()
	sent, closed, afterRecv := true, c.closed, c.wrapped || len(c.buffer) == 0
	if closed {
		c.queue.Unlock()
	} else if receiver := c.claim(wait.Receive); receiver != nil {
		c.passThrough(v)
		c.queue.Unlock()
		*wait.Cell[T](receiver) = v
		receiver.Wake(s)
	} else if c.size < len(c.buffer) {
		c.put(v)
		c.queue.Unlock()
	} else {
		w := wait.Self(s, wait.Send)
		cell := wait.Cell[T](w)
		*cell, w.Flag = v, false
		c.expect(wait.Send)
		c.queue.Push(w)
		sent = c.queue.Wait(w, limit)
		closed, afterRecv = sent && !w.Flag, sent
		*cell = *new(T)
		w.Done()
	}
	s.Leave()
	if closed {
		panic("sync2: Send on a closed Chan")
	}
	if afterRecv {
		race.Acquire(c.recvKey())
	}
	return sent
}

// recv returns the error late if limit passes.
func (c *Chan[T]) recv(limit *wait.Limit, late error) (v T, err error) {
	wait.Step("Chan.Recv", c)
	race.Release(c.recvKey())
	s := tick.Enter()
	c.queue.Lock()
	switch sender := c.claim(wait.Send); {
	case c.size > 0 && sender == nil:
		v = c.take()
		c.queue.Unlock()
	case c.size > 0: // the ring is full, and stuckAt must not see it otherwise
		v = c.exchange(*wait.Cell[T](sender))
		c.queue.Unlock()
		sender.Wake(s)
	case sender != nil:
		c.queue.Unlock()
		v = *wait.Cell[T](sender)
		sender.Wake(s)
	case c.closed:
		c.queue.Unlock()
		err = ErrClosed
	default:
		w := wait.Self(s, wait.Receive)
		cell := wait.Cell[T](w)
		w.Flag = false
		c.expect(wait.Receive)
		c.queue.Push(w)
		if !c.queue.Wait(w, limit) {
			w.Done()
			s.Leave()
			return v, late
		}
		if v, *cell = *cell, v; !w.Flag {
			err = ErrClosed
		}
		w.Done()
	}
	s.Leave()
	race.Acquire(c.sendKey())
	return v, err
}

// claim settles the first waiter of the given kind, if there is one, as having made its transfer.
func (c *Chan[T]) claim(kind wait.Kind) *wait.Waiter {
	w := c.queue.Front()
	if w == nil || c.kinds&(1<<(kind&31)) == 0 {
		return nil
	}
	if w.Kind != kind || !c.queue.Claim(w) {
		for w = c.queue.FirstOf(kind); w != nil && !c.queue.Claim(w); {
			w = c.queue.FirstOf(kind)
		}
	}
	if w != nil {
		w.Flag = true
	}
	return w
}

// passThrough has the race detector count a value that is handed over as a trip through the empty ring, as in a Go channel.
func (c *Chan[T]) passThrough(v T) {
	if race.Enabled && len(c.buffer) > 0 {
		c.put(v)
		c.take()
	}
}

func (c *Chan[T]) put(v T) {
	tail := c.head + c.size
	if tail >= len(c.buffer) {
		tail -= len(c.buffer)
	}
	c.buffer[tail] = v
	c.size++
	c.wrapped = c.wrapped || tail == len(c.buffer)-1
}

func (c *Chan[T]) take() (v T) {
	c.size--
	return c.exchange(v)
}

// exchange returns the first value, and leaves v in its slot, which becomes the ring's last.
func (c *Chan[T]) exchange(v T) T {
	v, c.buffer[c.head] = c.buffer[c.head], v
	if c.head++; c.head == len(c.buffer) {
		c.head = 0
	}
	return v
}
