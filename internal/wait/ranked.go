package wait

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rank"
)

// A RankedQueue is a Queue that serves threads with a Rank in order of their present priorities. Anyone else is served
// on reaching the front.
type RankedQueue struct {
	Queue
	// A priority changes under the scheduler's lock, which is taken after a queue's. So the order has a lock of its
	// own, under which no other is taken.
	orderLock gort.Lock
	order     rank.Heap[*Waiter]
}

// A Rank is the priority of a thread whose policy wants the highest woken first. The zero value is priority 0.
type Rank struct {
	priority atomic.Int64
	own      atomic.Pointer[standing] // of the thread's own Waiter, once it has started
	relayed  atomic.Pointer[standing] // of its innermost Relay
}

// A standing is a Waiter's place in the order of a RankedQueue.
type standing struct {
	rank  *Rank
	queue atomic.Pointer[RankedQueue] // nil unless it is in one
	outer *standing                   // of the thread's next Relay

	// Guarded by the queue's orderLock.
	node rank.Node[*Waiter]
	duty Duty
}

// Reset prepares r for a new thread. The last may have left it a standing that is now another's.
func (r *Rank) Reset(priority int) {
	if r.own.Load() != nil {
		r.own.Store(nil)
	}
	if r.Priority() != priority {
		r.priority.Store(int64(priority))
	}
}

// Priority returns the priority that was last set.
func (r *Rank) Priority() int { return int(r.priority.Load()) }

// Unlocked tells the scheduler that t, which has a Rank, no longer holds the Mutex whose queue is q.
func (t *Thread) Unlocked(q *RankedQueue) { scheduler.Unlocked(t, &q.Queue) }

// SetRank gives a Rank, or nil, to a thread that is about to start. Either all the threads that use t have one, or none has.
func (t *Thread) SetRank(r *Rank) {
	if r == nil {
		return
	}
	if t.standing == nil {
		t.standing = new(standing)
	}
	t.standing.rank = r
	r.own.Store(t.standing)
}

// ClearRank lets go of the Rank of a thread that has ended. That must be Reset before it is Set again, since t may be reused.
func (t *Thread) ClearRank() {
	if t.standing != nil {
		t.standing.rank = nil
	}
}

// Ranked reports whether w has a Rank.
func (w *Waiter) Ranked() bool { return w.standing != nil }

// Set changes the priority, and the thread's place wherever it waits. Calls for one Rank must not overlap. If the thread
// waits for a Semaphore, whose first waiter holds up the rest, it returns a Duty to be discharged with no lock held.
//
// Set stores the priority and then loads the queue. Push does the reverse, so at least one sees the other.
func (r *Rank) Set(priority int) Duty {
	r.priority.Store(int64(priority))
	for s := r.relayed.Load(); s != nil; s = s.outer {
		s.update(priority)
	}
	if own := r.own.Load(); own != nil {
		return own.update(priority)
	}
	return nil
}

func (s *standing) update(priority int) (duty Duty) {
	if q := s.queue.Load(); q != nil {
		q.orderLock.Lock()
		if s.queue.Load() == q {
			q.order.Update(&s.node, priority)
			duty = s.duty
		}
		q.orderLock.Unlock()
	}
	return duty
}

// Push adds w at the back, or behind its equals.
func (q *RankedQueue) Push(w *Waiter) { q.push(w, (*Queue).Push, (*RankedQueue).rank) }

// push takes its steps as parameters for the inliner's sake; see gort.Rarely.
func (q *RankedQueue) push(w *Waiter, queue func(*Queue, *Waiter), rank func(*RankedQueue, *Waiter)) {
	if queue(&q.Queue, w); w.standing != nil {
		rank(q, w)
	}
}

func (q *RankedQueue) rank(w *Waiter) {
	s := w.standing
	q.orderLock.Lock()
	if s.node.Value = w; w.Kind == Semaphore {
		s.duty = w.Duty
	}
	s.queue.Store(q)
	q.order.Push(&s.node, int(s.rank.priority.Load()))
	q.orderLock.Unlock()
}

// leave follows the removal of s's Waiter from any queue, which is still locked.
func (s *standing) leave() {
	if q := s.queue.Load(); q != nil {
		q.orderLock.Lock()
		q.order.Remove(&s.node)
		s.queue.Store(nil)
		s.node.Value, s.duty = nil, nil
		q.orderLock.Unlock()
	}
}

// HasRanked reports whether any waiter has a Rank.
func (q *RankedQueue) HasRanked() bool { return q.front != nil && q.highest() != nil }

func (q *RankedQueue) highest() (w *Waiter) {
	q.orderLock.Lock()
	if top := q.order.Top(); top != nil {
		w = top.Value
	}
	q.orderLock.Unlock()
	return w
}

// Best returns the waiter to be served next, or nil. Its limit may have passed, which Claim finds out.
func (q *RankedQueue) Best() *Waiter {
	if q.front == nil || q.front.standing == nil {
		return q.front
	}
	return q.highest()
}

// PopBest is Pop in the order of Best.
func (q *RankedQueue) PopBest() *Waiter {
	for w := q.front; w != nil; w = q.front {
		if w.standing != nil {
			w = q.highest()
		}
		if q.Claim(w) {
			return w
		}
	}
	return nil
}
