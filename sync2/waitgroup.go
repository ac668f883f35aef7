package sync2

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread"
)

// A WaitGroup waits for a count of jobs to reach zero. It may be used again at once: those who were waiting
// when the count reached zero return, even if it has risen since.
type WaitGroup struct {
	word  atomic.Uint64 // twice the count, plus queued if there may be waiters; with those, it becomes 0 only under the queue's lock
	queue wait.Queue    // empty while the count is 0
	order wait.Order
}

// Add adds delta, which may be negative, to the count. It never blocks. It panics, and changes nothing, if the
// count would become negative or overflow.
func (g *WaitGroup) Add(delta int) {
	word := g.word.Load()
	if count := int(word>>1) + delta; observed() || count < 0 || count == 0 && word&queued != 0 ||
		!g.word.CompareAndSwap(word, word+uint64(delta)<<1) {
		g.add(delta)
	}
}

func (g *WaitGroup) add(delta int) {
	wait.StepBy("WaitGroup.Add", g, delta)
	if delta < 0 {
		g.order.Release()
	}
	for {
		var count int
		changed := update(&g.word, func(word uint64) (uint64, bool) {
			count = int(word>>1) + delta
			return word + uint64(delta)<<1, count > 0 || count == 0 && word&queued == 0
		})
		switch {
		case count < 0 && delta > 0:
			panic("sync2: WaitGroup count overflows")
		case count < 0:
			panic("sync2: negative WaitGroup count: more tasks are done than were added")
		case changed || g.finish(uint64(-delta)):
			return
		}
	}
}

// finish ends the waits, if the count is still what the caller is about to take from it, and reports whether it was.
func (g *WaitGroup) finish(count uint64) (finished bool) {
	var waiters wait.Batch
	s := tick.Enter()
	g.queue.Lock()
	if finished = g.word.CompareAndSwap(count<<1|queued, 0); finished {
		waiters = g.queue.PopAll()
	}
	g.queue.Unlock()
	waiters.Wake(s)
	s.Leave()
	return finished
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
func (g *WaitGroup) Wait() {
	if observed() || g.word.Load() != 0 {
		gort.Rarely((*WaitGroup).waitWithoutLimit, g)
	}
}

func (g *WaitGroup) waitWithoutLimit() { g.wait(nil) }

// WaitTimeout is Wait, but gives up after d. It reports whether the count reached zero.
func (g *WaitGroup) WaitTimeout(d time.Duration) bool { return wait.WithTimeout(d, g.wait) }

// WaitContext is Wait, but gives up with the context's error when ctx is done.
func (g *WaitGroup) WaitContext(ctx context.Context) error { return wait.WithContext(ctx, g.wait) }

func (g *WaitGroup) wait(limit *wait.Limit) (done bool) {
	wait.Step("WaitGroup.Wait", g)
	s := tick.Enter()
	g.queue.Lock()
	if done = !update(&g.word, func(word uint64) (uint64, bool) { return word | queued, word != 0 }); done {
		g.queue.Unlock()
	} else {
		done = waitInLine(s, &g.queue, wait.WaitGroup, nil, limit)
	}
	s.Leave()
	if done {
		g.order.Acquire()
	}
	return done
}
