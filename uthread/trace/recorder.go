package trace

import (
	"fmt"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread"
)

// A Recorder is a [uthread.Tracer] that keeps the latest events in a ring. Make one with [NewRecorder].
// It should serve one runtime, since each has a clock and thread numbers of its own.
type Recorder struct {
	lock  gort.Lock       // not a Go lock, which a preempted thread could hold against the scheduler
	ring  []uthread.Event // event n is at n % len(ring)
	count uint64          // of all events so far
}

const (
	defaultCapacity = 1 << 16
	copyBatch       = 256 // events that Trace copies while it keeps the scheduler waiting
)

// NewRecorder returns a recorder that keeps the last capacity events, at 72 bytes each. 0 means 65,536.
// It panics if capacity is negative.
func NewRecorder(capacity int) *Recorder {
	if capacity < 0 {
		panic(fmt.Errorf("trace: NewRecorder with a negative capacity, %d", capacity))
	}
	if capacity == 0 {
		capacity = defaultCapacity
	}
	return &Recorder{ring: make([]uthread.Event, capacity)}
}

// Record adds an event, in place of the oldest if the ring is full. It neither blocks nor allocates.
func (r *Recorder) Record(e uthread.Event) {
	s := tick.Enter()
	if len(r.ring) == 0 {
		s.Leave()
		panic("trace: a Recorder must be made by NewRecorder")
	}
	race.Release(unsafe.Pointer(r)) // for the bytes of e.Name; the pointer is only a key
	r.lock.Lock()
	r.ring[r.count%uint64(len(r.ring))] = e
	r.count++
	r.lock.Unlock()
	s.Leave()
}

// Trace returns a copy of the events that r holds, with no gaps. It may be called from anywhere, also while
// the runtime runs, and does not block.
func (r *Recorder) Trace() *Trace {
	size := uint64(len(r.ring))
	var end uint64
	r.locked(func() { end = r.count })
	first := end - min(end, size)
	events := make([]uthread.Event, end-first)

	// The copy goes from the newest back, a batch at a time, until it meets what has been overwritten meanwhile.
	next := end
	for oldest := first; next > oldest; {
		r.locked(func() {
			oldest = r.count - min(r.count, size)
			for n := 0; n < copyBatch && next > oldest; n++ {
				next--
				events[next-first] = r.ring[next%size]
			}
		})
	}
	race.Acquire(unsafe.Pointer(r))
	return &Trace{Events: events[next-first:], Dropped: next}
}

func (r *Recorder) locked(fn func()) {
	defer tick.Enter().Leave()
	r.lock.Lock()
	defer r.lock.Unlock()
	fn()
}
