package core

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/weft/weft/uthread/policy"
)

// An Observer is told what happens in a runtime. It has no say in who runs.
type Observer interface {
	// Panicked returns the error for a panic of the calling thread, which is outside the scheduler.
	Panicked(value any, stack []byte) error
	// Trace is given one event at a time, in order, if Config.Traced is set.
	Trace(Event)
	// Note is given one note at a time, and none during Trace, if Config.Noted is set.
	Note(Note)
	// Warn is told of trouble that does not stop the runtime, on a goroutine of its own.
	Warn(error)

	// CheckCycles is called now and then by the monitor, to look for threads that wait for each other.
	CheckCycles(r *Runtime)
	// CheckAllBlocked is called by the monitor of an Isolated runtime, in real time, when every CPU is asleep.
	CheckAllBlocked(r *Runtime)
}

// An Event is one change in a thread's state.
type Event struct {
	Time       time.Duration
	Kind       EventKind
	CPU        int // -1 if it did not happen on one
	Thread, By *Thread
}

// EventKind says what happened to a thread. Package uthread has the same values under the same names.
type EventKind uint8

// The kinds of event.
const (
	Created EventKind = iota
	Ran
	Preempted
	Yielded
	Waited
	Woken
	Ended
)

// ArrivedBy returns the event for a call of Engine.Ready.
func ArrivedBy(why policy.Reason) EventKind {
	if why == policy.Created {
		return Created
	}
	return Woken
}

// Trace is how the engine reports an event. by is the thread that created or woke t, or nil.
func (r *Runtime) Trace(kind EventKind, cpu int, t, by *Thread) {
	if r.Config.Traced {
		r.record(kind, cpu, t, by)
	}
}

func (r *Runtime) record(kind EventKind, cpu int, t, by *Thread) {
	r.traceLock.Lock()
	defer r.unlockTrace()
	r.observer.Trace(Event{r.Since(r.Engine.Now()), kind, cpu, t, by})
}

// unlockTrace is deferred.
func (r *Runtime) unlockTrace() {
	if value := recover(); value != nil {
		r.Stop(HookPanic("Tracer", value))
	}
	r.traceLock.Unlock()
}

// A Note has the fields of uthread.Note, which documents them.
type Note struct {
	Time   time.Duration
	Kind   NoteKind
	CPU    int
	Thread uint64
	Name   string
	Value  float64
}

// NoteKind says what a Note is of. Package uthread has the same values under the same names.
type NoteKind uint8

// The kinds of note.
const (
	Published NoteKind = iota
	Released
	Due
	Missed
)

// Note gives the tracer a note, if it takes them.
func (r *Runtime) Note(n Note) {
	if r.Config.Noted {
		r.traceLock.Lock()
		defer r.unlockTrace()
		r.observer.Note(n)
	}
}

// Warn tells the program of trouble.
func (r *Runtime) Warn(err error) { r.goAfterLaunch(func() { r.observer.Warn(err) }) }

func (r *Runtime) warnOnce(warned *atomic.Bool, message string) {
	if !warned.Swap(true) {
		r.Warn(errors.New(message))
	}
}
