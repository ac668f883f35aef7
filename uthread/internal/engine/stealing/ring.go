package stealing

import (
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/uthread/internal/core"
)

// A ring is a queue of threads that grows and shrinks. It has no lock or atomic operation of its own, and anyone may
// call peekLen.
type ring struct {
	slots      []*core.Thread // its length is a power of two
	head, tail uint32         // they count up for ever
	mask       uint32         // len(slots) - 1
}

const minRing = 64

func (r *ring) empty() bool { return r.head == r.tail }
func (r *ring) len() int    { return int(r.tail - r.head) }
func (r *ring) full() bool  { return r.len() == len(r.slots) }

// peekLen is len for another CPU. It may be out of date.
func (r *ring) peekLen() int {
	head := atomic.LoadUint32(&r.head)
	return int(int32(atomic.LoadUint32(&r.tail) - head))
}

// slot spares the switch a bounds check. It is valid once there are slots, since mask keeps i among them.
//
//go:nocheckptr
func (r *ring) slot(i uint32) **core.Thread {
	return (**core.Thread)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(r.slots)), uintptr(i&r.mask)*unsafe.Sizeof(r.slots[0])))
}

func (r *ring) front() *core.Thread { return *r.slot(r.head) }

func (r *ring) at(i int) *core.Thread { return *r.slot(r.head + uint32(i)) }

func (r *ring) back() *core.Thread { return *r.slot(r.tail - 1) }

// rotateBack moves the last thread to the front.
func (r *ring) rotateBack() {
	r.head--
	r.tail--
	last := r.slot(r.tail)
	t := *last
	*last = nil
	*r.slot(r.head) = t
}

// sinkFront moves the first thread back by n places.
func (r *ring) sinkFront(n int) {
	t, i := r.front(), r.head
	for ; i != r.head+uint32(n); i++ {
		*r.slot(i) = *r.slot(i + 1)
	}
	*r.slot(i) = t
}

func (r *ring) pushBack(t *core.Thread) {
	if r.full() {
		r.resize()
	}
	r.pushIntoRoom(t)
}

func (r *ring) pushIntoRoom(t *core.Thread) {
	*r.slot(r.tail) = t
	r.tail++
}

// A thread that has a TCB is kept alive by it, so these two need no write barrier. pushStarted needs room.

func (r *ring) pushStarted(t *core.Thread) {
	gort.Link(r.slot(r.tail), t)
	r.tail++
}

func (r *ring) dropStarted() {
	gort.Link(r.slot(r.head), nil)
	r.head++
}

func (r *ring) pushFront(t *core.Thread) {
	if r.full() {
		r.resize()
	}
	r.head--
	*r.slot(r.head) = t
}

func (r *ring) pop() *core.Thread {
	slot := r.slot(r.head)
	t := *slot
	*slot = nil
	r.head++
	return t
}

// popBack removes the last n threads and gives them to take, in order.
func (r *ring) popBack(n int, take func(*core.Thread)) {
	end := r.tail
	r.tail -= uint32(n)
	for i := r.tail; i != end; i++ {
		slot := r.slot(i)
		t := *slot
		*slot = nil
		take(t)
	}
}

// promote moves to the front those of the last limit threads that match, the latest first.
func (r *ring) promote(limit int, match func(*core.Thread) bool) {
	var matched, others []*core.Thread
	r.popBack(min(limit, r.len()), func(t *core.Thread) {
		if match(t) {
			matched = append(matched, t)
		} else {
			others = append(others, t)
		}
	})
	for _, t := range others {
		r.pushBack(t)
	}
	for _, t := range matched {
		r.pushFront(t)
	}
}

// trim gives back the memory of a burst.
func (r *ring) trim() {
	if len(r.slots) > 16*minRing && r.len() < len(r.slots)/8 {
		r.resize()
	}
}

// resize makes the ring about twice as long as the queue.
func (r *ring) resize() {
	size := minRing
	for size < 2*r.len() {
		size *= 2
	}
	slots := make([]*core.Thread, size)
	for i := r.head; i != r.tail; i++ {
		slots[i&uint32(size-1)] = *r.slot(i)
	}
	r.slots, r.mask = slots, uint32(size-1)
}
