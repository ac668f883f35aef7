package uthread

import (
	"context"
	"fmt"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// A Thread is the handle of a user-level thread. Its methods may be called from any thread or goroutine.
type Thread struct{ core core.Thread }

// threadOf is valid because a Thread is a core.Thread and nothing more. It maps nil to nil.
//
//go:nocheckptr
func threadOf(t *core.Thread) *Thread { return (*Thread)(unsafe.Pointer(t)) }

// State is where a thread is in its life.
type State uint32

// The states of a thread.
const (
	Nascent  State = iota // created, and yet to run
	Runnable              // waiting for a CPU
	Running               // on a CPU
	Blocked               // waiting for something else, or blocked in Go and handed off
	Dead                  // ended
)

// String returns the state's name, in lower case.
func (s State) String() string { return core.State(s).String() }

// State returns t's state, which may have changed by the time the caller looks at it.
func (t *Thread) State() (s State) {
	wait.Step("State", &t.core)
	core.Hidden(func() { s = State(t.core.State()) })
	return s
}

// ID returns t's number, which is unique in its runtime. The first thread is number 1.
func (t *Thread) ID() uint64 { return t.core.ID }

// Name returns the name that WithName gave t, or "".
func (t *Thread) Name() string {
	defer tick.Enter().Leave()
	return t.core.Extra().Name
}

// String returns t's number and name, as in: thread 2 "worker".
func (t *Thread) String() string {
	defer tick.Enter().Leave()
	return t.core.Label()
}

// Runtime returns the runtime that t belongs to.
func (t *Thread) Runtime() *Runtime { return runtimeOf(t.core.Runtime) }

// Self returns the calling thread, or nil on an ordinary goroutine.
//
//go:norace
func Self() *Thread {
	if t := core.Current(); t != nil {
		return threadOf(t.Thread)
	}
	return nil
}

// Go starts fn in a new thread of the caller's runtime. It panics outside a thread; there, use [Runtime.Go].
//
// A panic in fn ends only that thread, and so does runtime.Goexit. The panic goes to whoever joins the
// thread or, if nobody does, to the caller of Run or Stop.
func Go(fn func(), opts ...Option) *Thread {
	parent := core.MustBeThread("Go")
	t := parent.Runtime.NewThread(fn)
	eager := (fn == nil || len(opts) > 0) && setUp(t, opts)
	parent.Spawn(t, eager)
	return threadOf(t)
}

// Yield lets the other runnable threads have a turn. It panics outside a thread.
func Yield() { core.Yield() }

// A PanicError reports a panic that ended a thread.
type PanicError struct {
	Thread *Thread
	Value  any    // what was passed to panic
	Stack  []byte // of the thread, at the panic
}

// Error gives the thread, the value and the stack.
func (e *PanicError) Error() string {
	return fmt.Sprintf("uthread: %v panicked: %v\n\n%s", e.Thread, e.Value, e.Stack)
}

// Unwrap returns the panic's value, if that is an error.
func (e *PanicError) Unwrap() error {
	err, _ := e.Value.(error)
	return err
}

// Join blocks until t has ended. It returns a *PanicError if t panicked, and ErrStopped if its runtime
// stopped first. Any number may join t, any number of times. Joining oneself, or a detached thread,
// is an error.
func (t *Thread) Join() error {
	_, err := t.core.Join(nil)
	return err
}

// JoinTimeout is Join, but gives up with ErrTimeout after d.
func (t *Thread) JoinTimeout(d time.Duration) error { return awaitTimeout(d, t.core.Join) }

// JoinContext is Join, but gives up with the context's error when ctx is done.
func (t *Thread) JoinContext(ctx context.Context) error { return awaitContext(ctx, t.core.Join) }

// Detach declares that nobody will join t from now on. The runtime still waits for it, and a panic in it
// comes back from Run. A thread's memory is freed when it ends, joined, detached or not.
func (t *Thread) Detach() { t.core.Detach() }
