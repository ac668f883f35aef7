package uthread

import (
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

// A runQueue is a CPU's runnable threads, in a ring that grows and shrinks. Only the CPU's carrier, or one
// that has claimed it, changes the queue, so there are no atomic operations. Anyone may call peekLen.
type runQueue struct {
	ring       []*Thread // its length is a power of two
	head, tail uint32    // they count up for ever
	mask       uint32    // len(ring) - 1
}

const minRing = 64

func (q *runQueue) empty() bool { return q.head == q.tail }
func (q *runQueue) len() int    { return int(q.tail - q.head) }

// peekLen is len for another CPU. It may be out of date.
func (q *runQueue) peekLen() int {
	head := atomic.LoadUint32(&q.head)
	return int(int32(atomic.LoadUint32(&q.tail) - head))
}

// slot needs a ring. It spares the switch a bounds check, which mask makes needless.
//
//go:nocheckptr
func (q *runQueue) slot(i uint32) **Thread {
	return (**Thread)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(q.ring)), uintptr(i&q.mask)*unsafe.Sizeof(q.ring[0])))
}

func (q *runQueue) front() *Thread { return *q.slot(q.head) }

func (q *runQueue) at(i int) *Thread { return *q.slot(q.head + uint32(i)) }

func (q *runQueue) back() *Thread { return *q.slot(q.tail - 1) }

// rotateBack moves the last thread to the front.
func (q *runQueue) rotateBack() {
	q.head--
	q.tail--
	last := q.slot(q.tail)
	t := *last
	*last = nil
	*q.slot(q.head) = t
}

func (q *runQueue) push(t *Thread) {
	if q.len() == len(q.ring) {
		gort.Rarely((*runQueue).resize, q)
	}
	*q.slot(q.tail) = t
	q.tail++
}

// A thread that has a task is kept alive by it, so these two need no write barrier. pushStarted needs room.

func (q *runQueue) pushStarted(t *Thread) {
	gort.Link(q.slot(q.tail), t)
	q.tail++
}

func (q *runQueue) dropStarted() {
	gort.Link(q.slot(q.head), nil)
	q.head++
}

func (q *runQueue) pushFront(t *Thread) {
	if q.len() == len(q.ring) {
		q.resize()
	}
	q.head--
	*q.slot(q.head) = t
}

func (q *runQueue) pop() *Thread {
	slot := q.slot(q.head)
	t := *slot
	*slot = nil
	q.head++
	return t
}

// popBack removes the last n threads and gives them to take, in order.
func (q *runQueue) popBack(n int, take func(*Thread)) {
	end := q.tail
	q.tail -= uint32(n)
	for i := q.tail; i != end; i++ {
		slot := q.slot(i)
		t := *slot
		*slot = nil
		take(t)
	}
}

// promote moves to the front those of the last limit threads that match, the latest first.
func (q *runQueue) promote(limit int, match func(*Thread) bool) {
	var matched, others []*Thread
	q.popBack(min(limit, q.len()), func(t *Thread) {
		if match(t) {
			matched = append(matched, t)
		} else {
			others = append(others, t)
		}
	})
	for _, t := range others {
		q.push(t)
	}
	for _, t := range matched {
		q.pushFront(t)
	}
}

// trim gives back the memory of a burst.
func (q *runQueue) trim() {
	if len(q.ring) > 16*minRing && q.len() < len(q.ring)/8 {
		q.resize()
	}
}

// resize makes the ring about twice as long as the queue.
func (q *runQueue) resize() {
	size := minRing
	for size < 2*q.len() {
		size *= 2
	}
	ring := make([]*Thread, size)
	for i := q.head; i != q.tail; i++ {
		ring[i&uint32(size-1)] = *q.slot(i)
	}
	q.ring, q.mask = ring, uint32(size-1)
}
