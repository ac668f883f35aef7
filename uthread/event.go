package uthread

import (
	"fmt"
	"time"
)

// A Tracer receives a runtime's scheduling events. Package trace has one that records and draws them.
type Tracer interface {
	// Record is called for one event at a time, in order of time, from inside the scheduler. It must be quick,
	// and must not block, panic or call into weft.
	Record(Event)
}

// An Event is one change in a thread's state.
type Event struct {
	Time   time.Duration // on the runtime's clock
	Kind   EventKind
	CPU    int    // where it happened, or -1 if not on a CPU
	Thread uint64 // the thread's ID
	Name   string // the thread's name, if it has one
	By     uint64 // for Created and Woken, the ID of the thread that did it, or 0
	Detail string // for Waited, what the thread waits in, such as "Mutex.Lock"
}

// EventKind says what happened to a thread.
type EventKind uint8

// The kinds of event. Each Ran is followed by a Preempted, Yielded, Waited or Ended on the same CPU, unless
// the runtime stops first.
const (
	Created   EventKind = iota // it exists and is runnable
	Ran                        // it got a CPU
	Preempted                  // it lost its CPU and is runnable
	Yielded                    // it gave up its CPU and is runnable
	Waited                     // it blocked
	Woken                      // it is runnable again
	Ended                      // it is dead
)

// String returns the kind's name, in lower case.
func (k EventKind) String() string {
	if names := [...]string{"created", "ran", "preempted", "yielded", "waited", "woken", "ended"}; int(k) < len(names) {
		return names[k]
	}
	return fmt.Sprintf("EventKind(%d)", uint8(k))
}
