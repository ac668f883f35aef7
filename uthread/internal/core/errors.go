package core

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
)

// Package uthread exports and documents these.
var (
	ErrDeadlock     = errors.New("uthread: deadlock")
	ErrStopped      = errors.New("uthread: the runtime has stopped")
	ErrCarrierLimit = errors.New("uthread: out of spare carriers")
	ErrNotInThread  = errors.New("called outside a thread")
)

// Wrap puts words around an error, for scheduler code, which must not call fmt.Errorf.
func Wrap(prefix string, err error, suffix string) error { return &wrapped{prefix, suffix, err} }

type wrapped struct {
	prefix, suffix string
	err            error
}

func (e *wrapped) Error() string { return e.prefix + e.err.Error() + e.suffix }
func (e *wrapped) Unwrap() error { return e.err }

// HookPanic describes a panic in code of the program's that the scheduler called, such as its Policy.
func HookPanic(hook string, value any) error { return &hookPanic{hook, value, debug.Stack()} }

type hookPanic struct {
	hook  string
	value any
	stack []byte
}

func (e *hookPanic) Error() string {
	return fmt.Sprintf("uthread: the %s panicked: %v\n\n%s", e.hook, e.value, e.stack)
}

// PanicStack returns the calling thread's stack at its panic. A deferred function must call it, so that the frames
// that panicked are still there. It is not scheduler code.
func PanicStack() []byte {
	// Leave out the carrier's goroutine, and the frames that are taking this note.
	stack, _, _ := bytes.Cut(debug.Stack(), []byte("created by "))
	return stack[bytes.Index(stack, []byte("\npanic("))+1:]
}

// A Failure is an error that the program has not seen, such as the panic of a thread that nobody has joined.
// So that it is not lost, the monitor warns of it and the runtime returns it.
type Failure struct {
	Err    error  // a pointer, which no other Failure has
	Thread uint64 // in which it happened
	Order  uint64 // among the runtime's failures
	warnAt int64  // on the monitor's clock; 0 until that has seen it
}

// Fail notes a failure.
func (r *Runtime) Fail(f Failure) {
	r.mu.Lock()
	r.failures[f.Err] = &f
	r.mu.Unlock()
}

func (t *Thread) fail(err error) { t.Runtime.Fail(Failure{Err: err, Thread: t.ID, Order: t.ID}) }

// Seen forgets a failure whose error has been returned to the program.
func (r *Runtime) Seen(err error) {
	r.mu.Lock()
	delete(r.failures, err)
	r.mu.Unlock()
}

// Failures returns those that the program has not seen, in order.
func (r *Runtime) Failures() (all []Failure) {
	r.mu.Lock()
	for _, f := range r.failures {
		all = append(all, *f)
	}
	r.mu.Unlock()
	slices.SortFunc(all, func(a, b Failure) int { return cmp.Compare(a.Order, b.Order) })
	return all
}
