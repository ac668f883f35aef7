package sync2

import (
	"context"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread"
)

// A WaitGroup waits for a count of jobs to reach zero. It may be used again at once: those who were waiting
// when the count reached zero return, even if it has risen since.
type WaitGroup struct {
	queue wait.Queue // empty while count is 0
	count int
}

// Add adds delta, which may be negative, to the count. It never blocks. It panics, and changes nothing, if the
// count would become negative or overflow.
func (g *WaitGroup) Add(delta int) {
	wait.Step("WaitGroup.Add", g)
	if delta < 0 {
		race.Release(unsafe.Pointer(g))
	}
	var waiters wait.Batch
	s := tick.Enter()
	g.queue.Lock()
	count := g.count + delta
	if count >= 0 {
		g.count = count
	}
	if count == 0 {
		waiters = g.queue.PopAll()
	}
	g.queue.Unlock()
	waiters.Wake(s)
	s.Leave()
	switch {
	case count >= 0:
	case delta > 0:
		panic("sync2: WaitGroup count overflows")
	default:
		panic("sync2: negative WaitGroup count: more tasks are done than were added")
	}
}

// Done takes one from the count. It never blocks. It panics if the count is zero.
func (g *WaitGroup) Done() { g.Add(-1) }

// Go runs f as one job of g: in a new thread if the caller is a thread, and otherwise in a new goroutine.
// It never blocks.
//
// If f panics in a thread, the job counts as done and the panic comes back from [uthread.Run]. In a goroutine
// the panic ends the program, as usual.
func (g *WaitGroup) Go(f func()) {
	if f == nil {
		panic("sync2: WaitGroup.Go with a nil function")
	}
	g.Add(1)
	if uthread.Self() == nil {
		go g.runInGoroutine(f)
		return
	}
	uthread.Go(func() {
		defer g.Done()
		f()
	})
}

func (g *WaitGroup) runInGoroutine(f func()) {
	defer func() {
		// After a Done the waiter could exit the program, with success, before the panic was printed.
		if value := recover(); value != nil {
			panic(value)
		}
		g.Done()
	}()
	f()
}

// Wait blocks until the count is zero.
func (g *WaitGroup) Wait() { g.wait(nil) }

// WaitTimeout is Wait, but gives up after d. It reports whether the count reached zero.
func (g *WaitGroup) WaitTimeout(d time.Duration) bool { return wait.WithTimeout(d, g.wait) }

// WaitContext is Wait, but gives up with the context's error when ctx is done.
func (g *WaitGroup) WaitContext(ctx context.Context) error { return wait.WithContext(ctx, g.wait) }

func (g *WaitGroup) wait(limit *wait.Limit) (done bool) {
	wait.Step("WaitGroup.Wait", g)
	s := tick.Enter()
	g.queue.Lock()
	if done = g.count == 0; done {
		g.queue.Unlock()
	} else {
		done = waitInLine(s, &g.queue, wait.WaitGroup, nil, limit)
	}
	s.Leave()
	if done {
		race.Acquire(unsafe.Pointer(g))
	}
	return done
}
