package stealing

import (
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// New threads may pass the others in two ways, and either makes a tree of threads run depth first.
//
// An Eager thread goes to the front of the queue, with its creator right behind it. And when a thread waits for those that it
// has just created, and they are behind a crowd, they go to the front in order. It is then woken to the place behind them:
//
//	P creates a, b and joins a      x y a b   ->   a b x y
//	a ends, and wakes P                 b x y   ->   b P x y
//
// Under cmd/weft, a thread that the running one starts or wakes also goes to the front of a crowd; see Favour.
//
// A tree could keep x and y waiting for ever. So all who go ahead of one thread share one quantum, and then go to the back.
type passing struct {
	turnStart      uint32 // the ring's tail when the running thread's turn began
	passedOver     uint32 // the place in the ring of the first thread that others have gone ahead of
	passedSince    int64
	passedAtSwitch uint64
}

// These are for threads that did not ask to be Eager.
const (
	crowd     = 64      // threads; behind fewer, new ones wait their turn, so a small program runs as it does in simulated time
	maxPasses = 1 << 14 // switches ahead of one thread, since the quantum may have no end
)

// ahead returns how many threads have gone ahead of others, if there are any that they have passed.
func (q *queue) ahead() (n int, passed bool) {
	n = int(q.passedOver - q.head)
	return n, n < q.len()
}

func (q *queue) startPassing(place uint32) {
	q.passedOver, q.passedSince, q.passedAtSwitch = place, q.now, q.cpu.Switches
}

func (q *queue) quantumIsUsed() bool {
	return time.Duration(q.now-q.passedSince) >= core.Slice(q.engine.rt.Config.Quantum)
}

// endPassing sends those who have gone ahead to the back, in order.
func (q *queue) endPassing() {
	for n, passed := q.ahead(); passed && n > 0; n-- {
		q.pushBack(q.pop())
	}
}

// Hasten agrees if nobody has been queued behind the child, and nobody has stolen it.
func (q *queue) Hasten(child *core.Thread) bool {
	if q.empty() || q.back() != child {
		return false
	}
	q.rotateBack()
	return true
}

// Favour only puts t ahead of a crowd.
func (q *queue) Favour(t *core.Thread) {
	if q.len() <= crowd || q.back() != t {
		return
	}
	if q.rotateBack(); !q.mayPass() || q.cpu.Switches-q.passedAtSwitch > maxPasses {
		q.endPassing()
	}
}

// mayPass reports whether the thread that has been put at the front may go ahead of the rest.
func (q *queue) mayPass() bool {
	// If the thread that was passed over has run since, or there is none, the quantum starts afresh, for the one behind the child.
	if n, passed := q.ahead(); n == 0 || !passed {
		q.startPassing(q.head + 1)
	}
	return !q.quantumIsUsed()
}

// putBehindChild queues the creator of the Eager thread at the front.
func (q *queue) putBehindChild(creator *core.Thread) {
	mayPass, child := q.mayPass(), q.pop()
	q.pushFront(creator)
	if q.pushFront(child); !mayPass {
		q.endPassing()
	}
}

// awaitsThreads reports whether t's wait is of a kind that the end of other threads ends.
func awaitsThreads(t *core.TCB) bool { return t.Kind == wait.Join || t.Kind == wait.WaitGroup }

// lendTurn is for a thread that is blocking, and awaitsThreads. If they have not started, it moves to the front all that were
// queued in its turn, so that those keep their order.
func (q *queue) lendTurn(t *core.TCB) {
	queued, awaited := int(int32(q.tail-q.turnStart)), t.Joined()
	if queued <= 0 || q.len()-queued < crowd {
		return
	}
	if awaited == nil {
		awaited = q.back()
	}
	if awaited.State() != core.Nascent {
		return
	}
	switch n, _ := q.ahead(); {
	case n >= q.len()-queued:
		q.startPassing(q.head)
	case q.quantumIsUsed() || q.cpu.Switches-q.passedAtSwitch > maxPasses:
		q.endPassing()
		q.turnStart = q.tail
		return
	}
	t.Place = q.head
	for range queued {
		q.rotateBack()
	}
}

// regainPlace moves the thread at the back, which has lent its turn and been woken, to behind those that it lent it to.
func (q *queue) regainPlace(t *core.TCB) {
	place := int(t.Place - q.head)
	t.Place = 0
	if n, passed := q.ahead(); !passed || place > n || !awaitsThreads(t) {
		return
	}
	q.rotateBack()
	q.sinkFront(place)
}
