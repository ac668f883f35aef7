package bench

import (
	"context"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// A side is weft or Go, for a workload that is written once for both. Each pays for the same indirect calls, so the
// uncontended workloads, in which those would hide a difference, do without it.
type side struct {
	run       team
	yield     func()
	sleep     func(time.Duration)
	mutex     func() sync.Locker
	futex     func() sync.Locker
	once      func() (do func(func()))
	queueLock func() sync.Locker
	rwMutex   func() rwLocker
	cond      func(sync.Locker) cond
	group     func() group
	semaphore func(permits int) semaphore
	barrier   func(parties int) (wait func() (last bool))
	channel   func(capacity int) channel
}

type (
	rwLocker interface {
		sync.Locker
		RLock()
		RUnlock()
	}
	cond interface {
		Wait()
		Signal()
		Broadcast()
	}
	group interface {
		Add(n int)
		Done()
		Go(fn func())
		Wait()
	}
	semaphore interface {
		Acquire(n int)
		AcquireContext(ctx context.Context, n int) error
		Release(n int)
	}
	channel interface {
		Send(v int)
		SendTimeout(v int, d time.Duration) bool
		SendContext(ctx context.Context, v int) error
		Recv() (int, bool)
		RecvTimeout(d time.Duration) (int, error)
		RecvContext(ctx context.Context) (int, error)
		Close()
	}
)

var weftSide = side{
	run:       threads,
	yield:     uthread.Yield,
	sleep:     uthread.Sleep,
	mutex:     func() sync.Locker { return new(sync2.Mutex) },
	futex:     func() sync.Locker { return new(futex.Mutex) },
	once:      func() func(func()) { return new(sync2.Once).Do },
	queueLock: func() sync.Locker { return new(sync2.QueueLock) },
	rwMutex:   func() rwLocker { return new(sync2.RWMutex) },
	cond:      func(l sync.Locker) cond { return sync2.NewCond(l) },
	group:     func() group { return new(sync2.WaitGroup) },
	semaphore: func(permits int) semaphore { return sync2.NewSemaphore(permits) },
	barrier:   func(parties int) func() bool { return sync2.NewBarrier(parties).Wait },
	channel:   func(capacity int) channel { return sync2.NewChan[int](capacity) },
}

var goSide = side{
	run:       goroutines,
	yield:     runtime.Gosched,
	sleep:     time.Sleep,
	mutex:     func() sync.Locker { return new(sync.Mutex) },
	futex:     func() sync.Locker { return new(sync.Mutex) },
	once:      func() func(func()) { return new(sync.Once).Do },
	queueLock: func() sync.Locker { return make(tokens, 1) },
	rwMutex:   func() rwLocker { return new(sync.RWMutex) },
	cond:      func(l sync.Locker) cond { return sync.NewCond(l) },
	group:     func() group { return new(sync.WaitGroup) },
	semaphore: func(permits int) semaphore { return make(tokens, permits) },
	barrier:   goBarrier,
	channel:   func(capacity int) channel { return &goChannel{values: make(chan int, capacity)} },
}

// onBothSides adds a workload for each side, on one CPU and on two.
func onBothSides(b *testing.B, name string, workload func(*testing.B, *side)) {
	onOneAndTwo(b, name, func(b *testing.B) { workload(b, &weftSide) }, func(b *testing.B) { workload(b, &goSide) })
}

// tokens is Go's usual semaphore, and its only lock that serves waiters in order.
type tokens chan struct{}

func (t tokens) Lock()   { t <- struct{}{} }
func (t tokens) Unlock() { <-t }

func (t tokens) Acquire(n int) {
	for range n {
		t.Lock()
	}
}

func (t tokens) AcquireContext(ctx context.Context, n int) error {
	for range n {
		select {
		case t <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (t tokens) Release(n int) {
	for range n {
		t.Unlock()
	}
}

func goBarrier(parties int) func() bool {
	var mu sync.Mutex
	passed, arrived, round := sync.NewCond(&mu), 0, 0
	return func() (last bool) {
		mu.Lock()
		defer mu.Unlock()
		mine := round
		if arrived++; arrived == parties {
			arrived, round, last = 0, round+1, true
			passed.Broadcast()
		}
		for round == mine {
			passed.Wait()
		}
		return last
	}
}

// A goChannel may have only one caller with a timeout, since that reuses a timer, as careful Go does.
type goChannel struct {
	values chan int
	timer  *time.Timer
}

func (c *goChannel) Send(v int) { c.values <- v }
func (c *goChannel) Close()     { close(c.values) }

func (c *goChannel) Recv() (int, bool) {
	v, ok := <-c.values
	return v, ok
}

func (c *goChannel) after(d time.Duration) <-chan time.Time {
	if c.timer == nil {
		c.timer = time.NewTimer(d)
	}
	c.timer.Reset(d)
	return c.timer.C
}

func (c *goChannel) SendTimeout(v int, d time.Duration) bool {
	select {
	case c.values <- v:
		return true
	case <-c.after(d):
		return false
	}
}

func (c *goChannel) SendContext(ctx context.Context, v int) error {
	select {
	case c.values <- v:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *goChannel) RecvTimeout(d time.Duration) (int, error) {
	select {
	case v := <-c.values:
		return v, nil
	case <-c.after(d):
		return 0, sync2.ErrTimeout
	}
}

func (c *goChannel) RecvContext(ctx context.Context) (int, error) {
	select {
	case v := <-c.values:
		return v, nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}
