package stealing

import (
	"time"

	"github.com/weft/weft/uthread/internal/core"
)

// An Eager thread goes to the front of the queue, with its creator right behind it. A tree of them could keep the other threads
// waiting for ever. So all who go ahead of one thread share one quantum, and then go to the back.

// Hasten agrees if nobody has been queued behind the child, and nobody has stolen it.
func (q *queue) Hasten(child *core.Thread) bool {
	if q.empty() || q.back() != child {
		return false
	}
	q.rotateBack()
	return true
}

// mayPass reports whether the Eager thread at the front may go ahead of the rest.
func (q *queue) mayPass() bool {
	// If the thread that was passed over has run since, or there is none, the quantum starts afresh, for the one behind the child.
	if ahead := q.passedOver - q.head; ahead == 0 || ahead >= uint32(q.len()) {
		q.passedOver, q.passedSince = q.head+1, q.now
	}
	return time.Duration(q.now-q.passedSince) < core.Slice(q.engine.rt.Config.Quantum)
}

// putBehindChild queues the creator of the Eager thread at the front.
func (q *queue) putBehindChild(creator *core.Thread) {
	mayPass, child := q.mayPass(), q.pop()
	q.pushFront(creator)
	q.pushFront(child)
	for n := q.passedOver - q.head; !mayPass && n > 0; n-- { // all who have gone ahead go to the back, in order
		q.pushBack(q.pop())
	}
}
