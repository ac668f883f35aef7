package uthread

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Thread is the handle of a user-level thread. Its methods may be called from any thread or goroutine.
type Thread struct {
	// It is small, because one is allocated for each thread. The stack and the control block, a task, are
	// attached when the thread first runs, and reused when it ends.

	// These belong to whoever has the thread: its CPU, or the one who is making it runnable.
	task    *task
	state   uint32 // a State; anyone may load it
	special bool   // only a carrier's home context may dispatch it
	daemon  bool

	// Guarded by waiters.
	permit bool
	flags  uint8

	readyAt int64
	waited  int64
	cpuTime int64
	fn      func()
	next    *Thread // in an inbox

	waiters wait.Queue // the thread itself at the front, if it is in Park, and then its joiners
	extra   *settings
	rt      *Runtime
	id      uint64
}

// Bits of Thread.flags. A waker that races with the runtime's end may overwrite state, but not flagDead.
const (
	flagDetached = 1 << iota
	flagDead
)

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
func (s State) String() string {
	if names := [...]string{"nascent", "runnable", "running", "blocked", "dead"}; int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("State(%d)", uint32(s))
}

// State returns t's state, which may have changed by the time the caller looks at it.
func (t *Thread) State() State {
	wait.Step("State", t)
	race.Hide()
	defer race.Show()
	return t.loadState()
}

func (t *Thread) loadState() State {
	if t.flags&flagDead != 0 {
		fence.Load() // whoever sees it dead sees all that it did
		return Dead
	}
	return State(atomic.LoadUint32(&t.state))
}

func (t *Thread) setState(s State) { fence.StoreRelease(&t.state, uint32(s)) }

// ID returns t's number, which is unique in its runtime. The first thread is number 1.
func (t *Thread) ID() uint64 { return t.id }

// Name returns the name that WithName gave t, or "".
func (t *Thread) Name() string {
	defer tick.Enter().Leave()
	return t.settings().name
}

// String returns t's number and name, as in: thread 2 "worker".
func (t *Thread) String() string {
	defer tick.Enter().Leave()
	return t.label()
}

// Runtime returns the runtime that t belongs to.
func (t *Thread) Runtime() *Runtime { return t.rt }

// Self returns the calling thread, or nil on an ordinary goroutine.
//
//go:norace
func Self() *Thread {
	if t := taskOf(tick.Current()); t != nil {
		return t.thread
	}
	return nil
}

// Go starts fn in a new thread of the caller's runtime. It panics outside a thread; there, use [Runtime.Go].
//
// A panic in fn ends only that thread, and so does runtime.Goexit. The panic goes to whoever joins the
// thread or, if nobody does, to the caller of Run or Stop.
func Go(fn func(), opts ...Option) *Thread {
	parent := mustBeThread("Go")
	t, eager := parent.rt.newThread(fn, opts)
	parent.enter()
	parent.spawn(t)
	if eager {
		parent.stepAside(t)
	}
	parent.leave()
	return t
}

func (r *Runtime) newThread(fn func(), opts []Option) (t *Thread, eager bool) {
	if fn == nil {
		panic(errors.New("uthread: Go with a nil function"))
	}
	t = &Thread{fn: fn, rt: r}
	if len(opts) > 0 {
		eager = t.apply(opts)
	}
	if race.Enabled {
		t.ownSettings().race = race.Start(fn)
	}
	return t, eager
}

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

// newPanicError must be called by a deferred function, so that the frames that panicked are still there.
func newPanicError(t *Thread, value any) *PanicError {
	// Leave out the carrier's goroutine, and the frames that are taking this note.
	stack, _, _ := bytes.Cut(debug.Stack(), []byte("created by "))
	stack = stack[bytes.Index(stack, []byte("\npanic("))+1:]
	return &PanicError{Thread: t, Value: value, Stack: stack}
}

// Join blocks until t has ended. It returns a *PanicError if t panicked, and ErrStopped if its runtime
// stopped first. Any number may join t, any number of times. Joining oneself, or a detached thread,
// is an error.
func (t *Thread) Join() error { return t.join(nil, nil) }

// JoinTimeout is Join, but gives up with ErrTimeout after d.
func (t *Thread) JoinTimeout(d time.Duration) error {
	limit := wait.Timeout(d)
	return t.join(&limit, ErrTimeout)
}

// JoinContext is Join, but gives up with the context's error when ctx is done.
func (t *Thread) JoinContext(ctx context.Context) error {
	limit := wait.Context(ctx)
	defer limit.Release()
	if err := t.join(&limit, errCancelled); err != errCancelled { //nolint:errorlint // a panic's value must not match
		return err
	}
	return ctx.Err()
}

var errCancelled = errors.New("cancelled")

// join returns the error late if limit passes.
func (t *Thread) join(limit *wait.Limit, late error) (err error) {
	wait.Step("Join", t)
	s := tick.Enter()
	self := taskOf(s.Control)
	t.waiters.Lock()
	switch {
	case t.rt == nil:
		t.waiters.Unlock()
		err = errors.New("uthread: Join of a Thread that was not made by Go")
	case self != nil && self.thread == t:
		t.waiters.Unlock()
		err = errors.New("uthread: " + t.label() + " tried to join itself")
	case t.flags&flagDetached != 0:
		t.waiters.Unlock()
		err = errors.New("uthread: Join of " + t.label() + ", which is detached")
	case t.loadState() == Dead:
		t.waiters.Unlock()
		err = t.result()
	default:
		w := wait.Self(s, wait.Join)
		t.waiters.Push(w)
		if err = late; t.waiters.Wait(w, limit) {
			err = t.result()
		}
		w.Done()
	}
	s.Leave()
	return err
}

// result collects the outcome of a thread that is Dead.
func (t *Thread) result() error {
	race.Acquire(t.exitKey())
	err := t.settings().err
	if err != nil {
		t.rt.observed(t)
	}
	return err
}

// Keys for the race detector: the end of t, and its Unparks.
func (t *Thread) exitKey() unsafe.Pointer   { return unsafe.Pointer(&t.fn) }
func (t *Thread) unparkKey() unsafe.Pointer { return unsafe.Pointer(&t.next) }

// Detach declares that nobody will join t from now on. The runtime still waits for it, and a panic in it
// comes back from Run. A thread's memory is freed when it ends, joined, detached or not.
func (t *Thread) Detach() {
	wait.Step("Detach", t)
	defer tick.Enter().Leave()
	t.waiters.Lock()
	t.flags |= flagDetached
	t.waiters.Unlock()
}

// markDead publishes the end of t, with the error that Join will return, and wakes its joiners.
func (t *Thread) markDead(s tick.Section, err error) {
	t.waiters.Lock()
	if err != nil {
		t.ownSettings().err = err
	}
	gort.Link(&t.task, nil)
	t.fn = nil
	fence.Store()
	t.flags |= flagDead
	joiners := t.waiters.PopAll()
	t.waiters.Unlock()
	joiners.Wake(s)
}
