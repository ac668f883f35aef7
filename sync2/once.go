package sync2

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Once runs one function, once, however many ask for it.
//
//	done   runner  meaning
//	false  0       nobody has called Do
//	false  caller  that caller is in the function, and the others wait for it
//	true   any     the function has ended
type Once struct {
	done   atomic.Bool // the race detector takes its order from this, outside any Section
	runner owner
	queue  wait.Queue
}

// Do calls f if this is the first call on o. Otherwise it blocks until the first call's function has ended.
// A function that panics has ended too, and the panic goes to its own caller only.
//
// Do panics if a thread calls it from inside that function. A goroutine that does so waits for ever.
func (o *Once) Do(f func()) { o.doThrough((*Once).do, f) }

// doThrough takes the slow path as a parameter for the inliner's sake; see gort.Rarely.
func (o *Once) doThrough(do func(*Once, func(), *wait.Limit) bool, f func()) {
	if wait.Searching() || !o.done.Load() {
		do(o, f, nil)
	}
}

// DoTimeout is Do, but waits for another caller's function only for d. It reports whether the function has
// ended. It does not cut short a call of f.
func (o *Once) DoTimeout(f func(), d time.Duration) bool {
	return wait.WithTimeout(d, func(limit *wait.Limit) bool { return o.do(f, limit) })
}

// DoContext is DoTimeout, but gives up with the context's error when ctx is done.
func (o *Once) DoContext(ctx context.Context, f func()) error {
	return wait.WithContext(ctx, func(limit *wait.Limit) bool { return o.do(f, limit) })
}

func (o *Once) do(f func(), limit *wait.Limit) bool {
	wait.Step("Once.Do", o)
	return o.done.Load() || o.doSlow(f, limit)
}

func (o *Once) doSlow(f func(), limit *wait.Limit) bool {
	if f == nil {
		panic("sync2: Once.Do with a nil function")
	}
	o.runner.refuseReentry("sync2: Once.Do from inside the function that the same Once is running")
	if !o.runOrWait(limit) {
		return o.done.Load()
	}
	defer o.finish()
	f()
	return true
}

// runOrWait makes the caller the runner and reports true, or else waits for the runner.
func (o *Once) runOrWait(limit *wait.Limit) (run bool) {
	s := tick.Enter()
	defer s.Leave()
	o.queue.Lock()
	if run = o.runner.CompareAndSwap(0, wait.Token()); run || o.done.Load() {
		o.queue.Unlock()
	} else {
		waitInLine(s, &o.queue, wait.Once, &o.runner.Uint64, limit)
	}
	return run
}

func (o *Once) finish() {
	wait.Step("Once.Do", o)
	o.done.Store(true) // before the queue is locked, so whoever misses it is in the queue by then
	s := tick.Enter()
	o.queue.Lock()
	waiters := o.queue.PopAll()
	o.queue.Unlock()
	waiters.Wake(s)
	s.Leave()
}
