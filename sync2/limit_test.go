package sync2_test

import (
	"context"
	"math"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// An obstacle is a primitive in a state in which one operation has to wait.
type obstacle struct {
	line    sync2.Line
	timeout func(time.Duration) bool
	context func(context.Context) error
	clear   func() // lets one such operation through
	forgets bool   // clear does nothing for an operation that has yet to begin
}

// heldElsewhere locks l on a goroutine, so that anyone may wait for it and anyone may unlock it.
func heldElsewhere[L locker](l L) L {
	done := make(chan struct{})
	go func() { l.Lock(); close(done) }()
	<-done
	return l
}

var obstacles = map[string]func(*testing.T) obstacle{
	"Mutex.Lock": func(*testing.T) obstacle {
		m := heldElsewhere(new(sync2.Mutex))
		return obstacle{line: m, timeout: m.LockTimeout, context: m.LockContext, clear: m.Unlock}
	},
	"QueueLock.Lock": func(*testing.T) obstacle {
		l := heldElsewhere(new(sync2.QueueLock))
		return obstacle{line: l, timeout: l.LockTimeout, context: l.LockContext, clear: l.Unlock}
	},
	"RWMutex.Lock": func(*testing.T) obstacle {
		m := new(sync2.RWMutex)
		m.RLock()
		return obstacle{line: m, timeout: m.LockTimeout, context: m.LockContext, clear: m.RUnlock}
	},
	"RWMutex.RLock": func(*testing.T) obstacle {
		m := heldElsewhere(new(sync2.RWMutex))
		return obstacle{line: m, timeout: m.RLockTimeout, context: m.RLockContext, clear: m.Unlock}
	},
	"Cond.Wait": func(*testing.T) obstacle {
		c := sync2.NewCond(new(sync2.Mutex))
		return obstacle{
			line: c, clear: c.Signal, forgets: true,
			timeout: func(d time.Duration) bool { c.L.Lock(); defer c.L.Unlock(); return c.WaitTimeout(d) },
			context: func(ctx context.Context) error { c.L.Lock(); defer c.L.Unlock(); return c.WaitContext(ctx) },
		}
	},
	"Semaphore.Acquire": func(*testing.T) obstacle {
		s := sync2.NewSemaphore(1)
		return obstacle{
			line: s, clear: func() { s.Release(1) },
			timeout: func(d time.Duration) bool { return s.AcquireTimeout(2, d) },
			context: func(ctx context.Context) error { return s.AcquireContext(ctx, 2) },
		}
	},
	"WaitGroup.Wait": func(*testing.T) obstacle {
		g := new(sync2.WaitGroup)
		g.Add(1)
		return obstacle{line: g, timeout: g.WaitTimeout, context: g.WaitContext, clear: g.Done}
	},
	"Barrier.Wait": func(*testing.T) obstacle {
		b := sync2.NewBarrier(2)
		return obstacle{
			line: b, clear: func() { b.WaitTimeout(0) }, forgets: true,
			timeout: func(d time.Duration) bool { _, passed := b.WaitTimeout(d); return passed },
			context: func(ctx context.Context) error { _, err := b.WaitContext(ctx); return err },
		}
	},
	"Once.Do": func(t *testing.T) obstacle {
		var once sync2.Once
		var running, proceed sync2.Semaphore
		var runner sync2.WaitGroup
		runner.Go(func() { once.Do(func() { running.Release(1); proceed.Acquire(1) }) })
		running.Acquire(1)
		again := func() { t.Error("a second function ran") }
		return obstacle{
			line: &once, clear: func() { proceed.Release(1); runner.Wait() },
			timeout: func(d time.Duration) bool { return once.DoTimeout(again, d) },
			context: func(ctx context.Context) error { return once.DoContext(ctx, again) },
		}
	},
	"Chan.Send": func(*testing.T) obstacle {
		c := sync2.NewChan[int](1)
		c.Send(1)
		return obstacle{
			line: c, clear: func() { c.Recv() },
			timeout: func(d time.Duration) bool { return c.SendTimeout(2, d) },
			context: func(ctx context.Context) error { return c.SendContext(ctx, 2) },
		}
	},
	"Chan.Recv": func(*testing.T) obstacle {
		c := sync2.NewChan[int](1)
		return obstacle{
			line: c, clear: func() { c.Send(1) },
			timeout: func(d time.Duration) bool { _, err := c.RecvTimeout(d); return err == nil },
			context: func(ctx context.Context) error { _, err := c.RecvContext(ctx); return err },
		}
	},
}

// eachWait runs a test for every operation that can wait: in a thread, in simulated time and in a goroutine.
func eachWait(t *testing.T, test func(t *testing.T, c crew, build func(*testing.T) obstacle)) {
	t.Helper()
	for name, build := range obstacles {
		for _, c := range []crew{{name: "threads", cfg: uthread.Config{CPUs: 2}}, {name: "virtual", cfg: simulated}, {name: "goroutines", kind: goroutines}} {
			t.Run(name+"/"+c.name, func(t *testing.T) { c.play(t, func() { test(t, c, build) }) })
		}
	}
}

// whenQueued calls f, in another thread or goroutine, once someone waits for o. It returns a way to wait for that.
func (o obstacle) whenQueued(t *testing.T, f func()) (join func()) {
	var helper sync2.WaitGroup
	helper.Go(func() { awaitQueued(t, o.line, 1); f() })
	return helper.Wait
}

func TestWaitThatGivesUpLeavesNoTrace(t *testing.T) {
	eachWait(t, func(t *testing.T, c crew, build func(*testing.T) obstacle) {
		o := build(t)
		for _, d := range []time.Duration{math.MinInt64, 0, 300 * time.Microsecond} {
			assert.False(t, o.timeout(d))
		}
		if c.cfg.Virtual {
			assert.Equal(t, 300*time.Microsecond, uthread.Now())
		}
		assert.ErrorIs(t, o.context(cancelled()), context.Canceled)

		ctx, cancel := context.WithCancel(t.Context())
		join := o.whenQueued(t, cancel)
		assert.ErrorIs(t, o.context(ctx), context.Canceled)
		join()

		ctx, cancel = context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		assert.ErrorIs(t, o.context(ctx), context.DeadlineExceeded)
		assert.Zero(t, o.line.Queued())

		defer o.whenQueued(t, o.clear)()
		assert.True(t, o.timeout(math.MaxInt64))
	})
}

func TestWaitWithAContextSucceeds(t *testing.T) {
	eachWait(t, func(t *testing.T, _ crew, build func(*testing.T) obstacle) {
		for _, ctx := range []context.Context{t.Context(), context.Background()} {
			o := build(t)
			join := o.whenQueued(t, o.clear)
			assert.NoError(t, o.context(ctx))
			join()
		}
	})
}

func TestPassedLimitDoesNotStopWhatNeedNotWait(t *testing.T) {
	eachWait(t, func(t *testing.T, _ crew, build func(*testing.T) obstacle) {
		timed, watched := build(t), build(t)
		timed.clear()
		watched.clear()
		assert.Equal(t, !timed.forgets, timed.timeout(0))
		assert.Equal(t, !watched.forgets, watched.context(cancelled()) == nil)
	})
}

func TestTenThousandWaitingGoroutinesUseFewOSThreads(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	debug.SetMaxThreads(runtime.GOMAXPROCS(0) + 100) // one more ends the process
	waiters := max(rig.Scale(10_000), 1000)
	var m sync2.Mutex
	var impatient, all sync2.WaitGroup
	total := 0
	m.Lock()
	for range waiters {
		all.Go(func() { m.Lock(); total++; m.Unlock() })
	}
	awaitQueued(t, &m, waiters)

	// By now there is no room in the kernel, so these sleep the other way.
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	impatient.Go(func() { assert.False(t, m.LockTimeout(time.Millisecond)) })
	impatient.Go(func() { assert.Error(t, m.LockContext(ctx)) })
	impatient.Wait()

	m.Unlock()
	all.Wait()
	require.Equal(t, waiters, total)
}
