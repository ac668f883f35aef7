package sync2_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// A countedContext counts those who have registered with it, and not stopped.
type countedContext struct {
	context.Context
	registered atomic.Int32
}

// Value hides the parent from package context, which would otherwise register there.
func (*countedContext) Value(any) any { return nil }

func (c *countedContext) AfterFunc(fn func()) func() bool {
	c.registered.Add(1)
	stop := context.AfterFunc(c.Context, fn)
	return func() bool {
		c.registered.Add(-1)
		return stop()
	}
}

func TestCancellationEndsAWaitOfAnyAge(t *testing.T) {
	for name, busy := range map[string]int{"idle": 0, "busy": 2} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, uthread.Config{CPUs: 2}, func() {
				for range busy {
					uthread.Go(rig.SpinForEver, uthread.Daemon())
				}
				for age := 10 * time.Microsecond; age < 50*time.Millisecond; age *= 2 {
					ctx, cancel := context.WithCancel(context.Background())
					time.AfterFunc(age, cancel)
					rig.Team(t, 40, func(int) { // more than an idle CPU glances at
						_, err := sync2.NewChan[int](0).RecvContext(ctx)
						assert.ErrorIs(t, err, context.Canceled)
					})
				}
			})
		})
	}
}

func TestWaitLeavesNothingWithItsContext(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		const waiters = 20
		ctx := &countedContext{Context: t.Context()}
		for _, untilRegistered := range []int32{waiters, 1, 0} {
			var permits sync2.Semaphore
			var all sync2.WaitGroup
			for range waiters {
				all.Go(func() { assert.NoError(t, permits.AcquireContext(ctx, 1)) })
			}
			rig.Await(t, "the waits are old", func() bool { return ctx.registered.Load() >= untilRegistered })
			permits.Release(waiters)
			all.Wait()
			rig.Await(t, "they have all stopped", func() bool { return ctx.registered.Load() == 0 })
		}
	})
}

// The waiter is woken, finds the lock taken again, and waits under the registration that it has already.
func TestCancellationEndsTheSecondWaitOfOneLock(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		parent, cancel := context.WithCancel(context.Background())
		ctx := &countedContext{Context: parent}
		var m sync2.Mutex
		m.Lock()
		waiter := uthread.Async(func() (struct{}, error) { return struct{}{}, m.LockContext(ctx) })
		rig.Await(t, "the wait is old", func() bool { return ctx.registered.Load() == 1 })
		m.Unlock()
		m.Lock()
		uthread.Yield()
		require.Equal(t, 1, m.Queued())
		cancel()
		require.ErrorIs(t, rig.FutureError(waiter), context.Canceled)
	})
}
