package uthread

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
)

// A Future is the result of a function that runs in another thread: one of its own, from [Async], or one of
// an [Executor]. Its methods may be called from any thread or goroutine, any number of times.
type Future[T any] struct {
	origin
	value T
	err   error
}

// An origin is the part of a Future that says where its result comes from. It has a thread or a job.
type origin struct {
	thread *Thread
	job    *job
	winner atomic.Uint32 // of the race between the thread's start and Cancel
}

func (o *origin) made() *origin {
	if o.thread == nil && o.job == nil {
		panic(errors.New("uthread: use of a Future that was not made by Async or Submit"))
	}
	return o
}

// The values of origin.winner.
const (
	undecided uint32 = iota
	startWon
	cancelWon
)

// ErrCancelled is the result of a Future whose Cancel succeeded.
var ErrCancelled = errors.New("uthread: the task was cancelled")

var (
	errNoResult = errors.New("uthread: the task called runtime.Goexit, and so has no result")
	errGaveUp   = errors.New("the limit of a wait has passed") // never reaches the program
)

// Async is Go for a function with a result. It does not block, and panics outside a thread.
func Async[T any](fn func() (T, error), opts ...Option) *Future[T] {
	mustBeThread("Async")
	if fn == nil {
		panic(errors.New("uthread: Async with a nil function"))
	}
	f := &Future[T]{err: errNoResult}
	f.thread = Go(func() {
		if f.decide(startWon) {
			f.value, f.err = fn()
		}
	}, opts...)
	return f
}

// Get blocks until the function has ended, and returns its result. If there is none, the error says why:
// a *PanicError, ErrCancelled, ErrStopped, or that it called runtime.Goexit. A panic that no Get returns
// comes back from Run.
func (f *Future[T]) Get() (T, error) { return f.result(f.made().await(nil)) }

// GetTimeout is Get, but gives up with ErrTimeout after d. The function is not disturbed.
func (f *Future[T]) GetTimeout(d time.Duration) (T, error) {
	return f.result(awaitTimeout(d, f.made().await))
}

// GetContext is GetTimeout, but gives up with the context's error when ctx is done.
func (f *Future[T]) GetContext(ctx context.Context) (T, error) {
	return f.result(awaitContext(ctx, f.made().await))
}

// Done reports whether Get would return at once. It never blocks.
func (f *Future[T]) Done() bool { return f.made().done() }

// Cancel keeps the function from starting, and reports whether this call did so. A function that has started
// is never interrupted. For a periodic task it prevents the runs to come; Get then waits for one that is under
// way. Cancel never blocks.
func (f *Future[T]) Cancel() bool { return f.made().cancel() }

func (f *Future[T]) result(failure error) (value T, err error) {
	if failure != nil {
		return value, failure
	}
	return f.value, f.err
}

// await returns nil if the Future holds the function's result, and errGaveUp if limit passes.
func (o *origin) await(limit *wait.Limit) error {
	if o.job != nil {
		return o.job.await(limit)
	}
	if !o.cancelled() {
		// As a join, the wait takes part in the search for cycles.
		if err := o.thread.join(limit, errGaveUp); !o.cancelled() {
			return err
		}
	}
	return ErrCancelled
}

func (o *origin) done() bool {
	if o.job != nil {
		return o.job.done()
	}
	if o.thread.State() != Dead {
		return o.cancelled()
	}
	race.Acquire(o.thread.exitKey())
	return true
}

func (o *origin) cancel() bool {
	if o.job != nil {
		return o.job.cancel()
	}
	ended := o.thread.State() == Dead // perhaps dropped before it started
	race.Release(unsafe.Pointer(o))
	return !ended && o.decide(cancelWon)
}

func (o *origin) decide(winner uint32) bool {
	race.Hide()
	won := o.winner.CompareAndSwap(undecided, winner)
	race.Show()
	return won
}

func (o *origin) cancelled() bool {
	race.Hide()
	cancelled := o.winner.Load() == cancelWon
	race.Show()
	if cancelled {
		race.Acquire(unsafe.Pointer(o))
	}
	return cancelled
}

// awaitTimeout and awaitContext make the bounded forms of a wait that returns errGaveUp if its limit passes.

func awaitTimeout(d time.Duration, await func(*wait.Limit) error) error {
	limit := wait.Timeout(d)
	if err := await(limit.Unescaped()); err != errGaveUp { //nolint:errorlint // it is never wrapped
		return err
	}
	return ErrTimeout
}

func awaitContext(ctx context.Context, await func(*wait.Limit) error) error {
	limit := wait.Context(ctx)
	defer limit.Release()
	if err := await(limit.Unescaped()); err != errGaveUp { //nolint:errorlint // it is never wrapped
		return err
	}
	return ctx.Err()
}
