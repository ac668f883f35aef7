package uthread

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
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
	order  wait.Order    // of Cancel before Get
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

var errNoResult = errors.New("uthread: the task called runtime.Goexit, and so has no result")

// Async is Go for a function with a result. It does not block, and panics outside a thread.
func Async[T any](fn func() (T, error), opts ...Option) *Future[T] {
	core.MustBeThread("Async")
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
func (f *Future[T]) Get() (T, error) { return f.result(await(f.made().await)) }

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
// is never interrupted. For a periodic job it prevents the runs to come; Get then waits for one that is under
// way. Cancel never blocks.
func (f *Future[T]) Cancel() bool { return f.made().cancel() }

func (f *Future[T]) result(failure error) (value T, err error) {
	if failure != nil {
		return value, failure
	}
	return f.value, f.err
}

// await is a boundedWait. Its error is nil if the Future holds the function's result.
func (o *origin) await(limit *wait.Limit) (over bool, err error) {
	if o.job != nil {
		return o.job.await(limit)
	}
	if !o.cancelled() {
		// As a join, the wait takes part in the search for cycles.
		if over, err = o.thread.core.Join(limit); !o.cancelled() {
			return over, err
		}
	}
	return true, ErrCancelled
}

func (o *origin) done() bool {
	if o.job != nil {
		return o.job.done()
	}
	if o.thread.State() != Dead {
		return o.cancelled()
	}
	o.thread.core.AcquireEnd()
	return true
}

func (o *origin) cancel() bool {
	if o.job != nil {
		return o.job.cancel()
	}
	ended := o.thread.State() == Dead // perhaps dropped before it started
	o.order.Release()
	return !ended && o.decide(cancelWon)
}

func (o *origin) decide(winner uint32) (won bool) {
	core.Hidden(func() { won = o.winner.CompareAndSwap(undecided, winner) })
	return won
}

func (o *origin) cancelled() (cancelled bool) {
	if core.Hidden(func() { cancelled = o.winner.Load() == cancelWon }); cancelled {
		o.order.Acquire()
	}
	return cancelled
}
