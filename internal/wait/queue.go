package wait

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// A Queue is a list of waiters with a lock, which also guards the state of the primitive around it.
// Its methods need that lock, and a tick.Section, unless they say otherwise. The zero value is empty.
type Queue struct {
	lock  gort.Lock
	front *Waiter // of a ring
}

// Lock acquires q's lock.
func (q *Queue) Lock() { q.lock.Lock() }

// Unlock releases q's lock.
func (q *Queue) Unlock() { q.lock.Unlock() }

// Empty reports whether q has no waiter, not even one whose limit has passed.
func (q *Queue) Empty() bool { return q.front == nil }

// SeemsEmpty is Empty for a caller with no lock and no Section. It sees any Push that happened before it.
//
//go:norace
func (q *Queue) SeemsEmpty() bool { return q.front == nil }

// Push adds w at the back.
func (q *Queue) Push(w *Waiter) {
	w.queue = q
	if front := q.front; front == nil {
		w.link(w)
		gort.Link(&q.front, w)
	} else {
		front.prev.link(w)
		w.link(front)
	}
}

// Stamp is gort.Lock.Before.
func (q *Queue) Stamp() gort.Stamp { return q.lock.Before() }

// PushFront adds w at the front.
func (q *Queue) PushFront(w *Waiter) {
	q.Push(w)
	q.front = w
}

func (q *Queue) remove(w *Waiter) {
	if w.standing != nil {
		w.standing.leave()
	}
	if w.next == w {
		gort.Link(&q.front, nil)
	} else {
		w.prev.link(w.next)
		if q.front == w {
			gort.Link(&q.front, w.next)
		}
	}
	w.queue = nil
	gort.Link(&w.next, nil)
	gort.Link(&w.prev, nil)
}

// link makes next follow w. A queue need not keep its waiters alive: whoever waits does, until it has left.
func (w *Waiter) link(next *Waiter) {
	gort.Link(&w.next, next)
	gort.Link(&next.prev, w)
}

// Front returns the first waiter, or nil. Its limit may have passed, which Claim finds out.
func (q *Queue) Front() *Waiter { return q.front }

// Claim takes w out of q and settles its wait as granted. It reports false if w's limit came first,
// and then w is no longer the caller's concern.
func (q *Queue) Claim(w *Waiter) bool {
	q.remove(w)
	return !w.Bounded || w.settle()
}

// Pop claims the first waiter that still waits, or returns nil.
func (q *Queue) Pop() *Waiter {
	for w := q.front; w != nil; w = q.front {
		if q.Claim(w) {
			return w
		}
	}
	return nil
}

// PopAll claims every waiter.
func (q *Queue) PopAll() (all Batch) {
	for w := q.front; w != nil; w = q.front {
		if q.Claim(w) {
			all.Add(w)
		}
	}
	return all
}

// Wait unlocks q and blocks w, the caller's own Waiter, which it has pushed. It reports whether w was
// claimed; if not, limit has passed. A nil limit never does. Either way w has left q.
func (q *Queue) Wait(w *Waiter, limit *Limit) bool {
	w.Waits++
	if limit != nil || w.role != inThread {
		return q.waitSlow(w, limit)
	}
	scheduler.Park(w.thread(), q, nil)
	return true
}

// WaitForHolder is Wait for a lock that only the holder named in word will release. That lets the
// deadlock report follow the wait.
func (q *Queue) WaitForHolder(w *Waiter, word *atomic.Uint64, limit *Limit) bool {
	w.Holder = word
	claimed := q.Wait(w, limit)
	w.Holder = nil
	return claimed
}

func (q *Queue) waitSlow(w *Waiter, limit *Limit) bool {
	if limit != nil {
		if limit.passed() {
			q.remove(w)
			q.Unlock()
			return false
		}
		w.outcome.Store(pending)
		w.Bounded = true
	}
	if w.block(q, limit); limit == nil {
		return true
	}
	claimed := w.outcome.Load() == granted
	if !claimed {
		q.Withdraw(w)
	}
	w.Bounded = false
	return claimed
}

// block unlocks q, and returns when w has been woken or its limit has passed.
func (w *Waiter) block(q *Queue, limit *Limit) {
	if w.role == inThread {
		scheduler.Park(w.thread(), q, limit.Unescaped())
	} else {
		w.sleeper().sleep(q, limit)
	}
	if limit != nil && limit.watch != nil {
		limit.watch.detach()
	}
}

// Withdraw locks q and takes w out, if it is still there.
func (q *Queue) Withdraw(w *Waiter) {
	q.Lock()
	if w.queue == q {
		q.remove(w)
	}
	q.Unlock()
}

// A Batch is claimed waiters on their way to being woken.
type Batch struct{ first, last *Waiter }

// Add appends a claimed waiter.
func (b *Batch) Add(w *Waiter) {
	if b.first == nil {
		b.first = w
	} else {
		b.last.next = w
	}
	b.last = w
}

// Wake wakes them in order. The queue must be unlocked.
func (b Batch) Wake(s tick.Section) {
	for w := b.first; w != nil; {
		next := w.next
		gort.Link(&w.next, nil)
		w.Wake(s)
		w = next
	}
}
