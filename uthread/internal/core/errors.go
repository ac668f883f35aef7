package core

import (
	"bytes"
	"errors"
	"fmt"
	"runtime/debug"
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
