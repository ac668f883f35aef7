package trace

import (
	"cmp"
	"fmt"
	"slices"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread"
)

// A Recorder is a [uthread.NoteTracer] that keeps the latest events in a ring, and the latest notes in another. Make one with
// [NewRecorder]. It should serve one runtime, since each has a clock and thread numbers of its own.
type Recorder struct {
	lock   gort.Lock // not a Go lock, which a preempted thread could hold against the scheduler
	events ring[uthread.Event]
	notes  ring[uthread.Note] // made for the first
}

type ring[T any] struct {
	items []T    // item n is at n % len(items)
	count uint64 // of all so far
}

const (
	defaultCapacity = 1 << 16
	copyBatch       = 256 // items that Trace copies while it keeps the scheduler waiting
)

// NewRecorder returns a recorder that keeps the last capacity events, at 72 bytes each. 0 means 65,536.
// It keeps as many notes, at 56 bytes each, once there are any. It panics if capacity is negative.
func NewRecorder(capacity int) *Recorder {
	if capacity < 0 {
		panic(fmt.Errorf("trace: NewRecorder with a negative capacity, %d", capacity))
	}
	if capacity == 0 {
		capacity = defaultCapacity
	}
	return &Recorder{events: ring[uthread.Event]{items: make([]uthread.Event, capacity)}}
}

// Record adds an event, in place of the oldest if the ring is full. It neither blocks nor allocates.
func (r *Recorder) Record(e uthread.Event) { r.events.add(r, e) }

// Note is Record for a note. It allocates the first time.
func (r *Recorder) Note(n uthread.Note) { r.notes.add(r, n) }

func (g *ring[T]) add(r *Recorder, item T) {
	s := tick.Enter()
	if len(r.events.items) == 0 {
		s.Leave()
		panic("trace: a Recorder must be made by NewRecorder")
	}
	race.Release(unsafe.Pointer(r)) // for the bytes of its name; the pointer is only a key
	r.lock.Lock()
	if g.items == nil {
		g.items = make([]T, len(r.events.items))
	}
	g.items[g.count%uint64(len(g.items))] = item
	g.count++
	r.lock.Unlock()
	s.Leave()
}

// Trace returns a copy of the events and notes that r holds, in order of time and with no gaps. It may be called from anywhere,
// also while the runtime runs, and does not block.
func (r *Recorder) Trace() *Trace {
	t := new(Trace)
	t.Events, t.Dropped = r.events.copy(r)
	if notes, dropped := r.notes.copy(r); len(notes) > 0 || dropped > 0 {
		slices.SortStableFunc(notes, func(a, b uthread.Note) int { return cmp.Compare(a.Time, b.Time) })
		t.Notes, t.DroppedNotes = notes, dropped
	}
	return t
}

func (g *ring[T]) copy(r *Recorder) (items []T, dropped uint64) {
	size := uint64(len(r.events.items))
	var end uint64
	r.locked(func() { end = g.count })
	first := end - min(end, size)
	items = make([]T, end-first)

	// The copy goes from the newest back, a batch at a time, until it meets what has been overwritten meanwhile.
	next := end
	for oldest := first; next > oldest; {
		r.locked(func() {
			oldest = g.count - min(g.count, size)
			for n := 0; n < copyBatch && next > oldest; n++ {
				next--
				items[next-first] = g.items[next%size]
			}
		})
	}
	race.Acquire(unsafe.Pointer(r))
	return items[next-first:], next
}

func (r *Recorder) locked(fn func()) {
	defer tick.Enter().Leave()
	r.lock.Lock()
	defer r.lock.Unlock()
	fn()
}
