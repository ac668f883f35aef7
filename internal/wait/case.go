package wait

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// A Case is one operation that a select may choose. The zero value is never ready.
// It is four words, which the compiler keeps in registers.
type Case struct {
	source        Source
	value, status unsafe.Pointer
}

// A Source is what a Case operates on. It must not keep the Case or its pointers, which may be into a stack. All but Finish are
// called in a Section.
type Source interface {
	// Look returns the queue whose lock guards the case, or nil if its state is the kernel's. It also reports, with no lock,
	// whether the case cannot go ahead. It may say that it can when it is not sure. If only a holder of that lock can
	// change the answer it returns the queue's Stamp from before it looked, and otherwise gort.Unsure.
	Look(c *Case) (q *Queue, before gort.Stamp, stuck bool)
	// Ready reports whether it can. The case's queue is locked, here and in Do and Enter, and other cases' may be.
	Ready(c *Case) bool
	// Do goes ahead, if it still can. The select wakes the partner, which may be nil, and gives err to Finish.
	Do(c *Case) (done bool, partner *Waiter, err error)
	// Enter prepares a place, and returns what it waits in. If the case has no queue, it must also push that somewhere, or Fire it.
	Enter(s tick.Section, c *Case, place *Waiter) Kind
	// Leave follows Enter, once the place is in no queue. If the place has won but the case is not done, the select starts again.
	Leave(c *Case, place *Waiter, won bool) (done bool, err error)
	// Finish is called for the case that is done. It may run the program's code, or panic.
	Finish(c *Case, err error)
}

// An Event is something that happens once, and then empties a queue.
type Event interface {
	// Waiters returns that queue, and what a wait in it is called.
	Waiters() (*Queue, Kind)
	// Happened is called in a Section, with or without that queue's lock.
	Happened() bool
	// Finish is as for Source.
	Finish(c *Case)
}

// An EventSource makes a Source of an Event. E is a pointer, so that this does not allocate.
type EventSource[E Event] struct{ Event E }

// Look is for Source, as are the five that follow.
func (e EventSource[E]) Look(*Case) (q *Queue, _ gort.Stamp, stuck bool) {
	q, _ = e.Event.Waiters()
	return q, gort.Unsure, !e.Event.Happened()
}

func (e EventSource[E]) Enter(tick.Section, *Case, *Waiter) Kind {
	_, kind := e.Event.Waiters()
	return kind
}

func (e EventSource[E]) Ready(*Case) bool                       { return e.Event.Happened() }
func (e EventSource[E]) Do(*Case) (bool, *Waiter, error)        { return e.Event.Happened(), nil, nil }
func (EventSource[E]) Leave(*Case, *Waiter, bool) (bool, error) { return true, nil }
func (e EventSource[E]) Finish(c *Case, _ error)                { e.Event.Finish(c) }

// NewCase returns a Case whose source must be in the heap. value and status are its argument or its results, or nil.
func NewCase[V, S any](source Source, value *V, status *S) Case {
	return Case{source, unsafe.Pointer(value), unsafe.Pointer(status)}
}

// These are not methods, since programs see those.

// ValueOf is valid for the V that NewCase was given.
func ValueOf[V any](c *Case) *V { return (*V)(c.value) }

// Report sets the status of a case, if it has one. It is valid for the S that NewCase was given.
func Report[S any](c *Case, status S) {
	if c.status != nil {
		*(*S)(c.status) = status
	}
}

// HasStatus reports whether Report would do anything.
func HasStatus(c *Case) bool { return c.status != nil }
