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

// A NoteTracer is a Tracer that also receives what is not a change of state: the values that a policy publishes, and
// the releases and deadlines of periodic threads.
type NoteTracer interface {
	Tracer
	// Note is called as Record is, and never at the same time. Notes need not come in order of time: a job's deadline
	// is noted with its release, which may itself be still to come, and a miss when the job ends.
	Note(Note)
}

// A Note marks a time in the life of a thread, or of the policy.
type Note struct {
	Time   time.Duration // on the runtime's clock
	Kind   NoteKind
	CPU    int     // for a value of one CPU's queue, that CPU; otherwise -1
	Thread uint64  // the thread's ID, or 0 for a value of the policy's own
	Name   string  // for Published, the value's name
	Value  float64 // for Published
}

// NoteKind says what a Note is of.
type NoteKind uint8

// The kinds of note.
const (
	Published NoteKind = iota // a value is new, or has changed; see policy.Publisher
	Released                  // a periodic thread's job is released
	Due                       // its deadline
	Missed                    // its deadline again, if it ended later
)

// String returns the kind's name, in lower case.
func (k NoteKind) String() string {
	if names := [...]string{"published", "released", "due", "missed"}; int(k) < len(names) {
		return names[k]
	}
	return fmt.Sprintf("NoteKind(%d)", uint8(k))
}
