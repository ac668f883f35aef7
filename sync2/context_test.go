package sync2_test

import (
	"bytes"
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// An opaqueContext hides where its channel comes from, so watching it takes a goroutine. It counts the calls of Value.
type opaqueContext struct {
	context.Context
	calls atomic.Int32
}

func (c *opaqueContext) Value(any) any {
	c.calls.Add(1)
	return nil
}

// registrations counts those goroutines.
func registrations() int {
	stacks := make([]byte, 1<<20)
	return bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte("created by context."))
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
		for _, untilRegistered := range []int{waiters, 1, 0} {
			ctx, c := &opaqueContext{Context: t.Context()}, sync2.NewChan[int](0)
			var all sync2.WaitGroup
			for range waiters {
				all.Go(func() {
					defer func() { _ = recover() }() // half of them panic
					assert.NoError(t, c.SendContext(ctx, 0))
				})
			}
			rig.Await(t, "the waits are old", func() bool { return registrations() >= untilRegistered })
			for range waiters / 2 {
				c.Recv()
			}
			c.Close()
			all.Wait()
			rig.Await(t, "they have all stopped", func() bool { return registrations() == 0 })
			assert.EqualValues(t, waiters, ctx.calls.Load(), "the context was called from elsewhere")
		}
	})
}

func TestOrdinaryContextTakesNoGoroutine(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		type key struct{}
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		c := sync2.NewChan[int](0)
		uthread.Go(func() { assert.NoError(t, c.SendContext(context.WithValue(ctx, key{}, 1), 0)) })
		uthread.Sleep(20 * time.Millisecond)
		assert.Zero(t, registrations())
		c.Recv()
	})
}

// The waiter is woken, finds the lock taken again, and waits under the registration that it has already.
func TestCancellationEndsTheSecondWaitOfOneLock(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		parent, cancel := context.WithCancel(context.Background())
		ctx := &opaqueContext{Context: parent}
		var m sync2.Mutex
		m.Lock()
		waiter := uthread.Async(func() (struct{}, error) { return struct{}{}, m.LockContext(ctx) })
		rig.Await(t, "the wait is old", func() bool { return registrations() == 1 })
		m.Unlock()
		m.Lock()
		uthread.Yield()
		require.Equal(t, 1, m.Queued())
		cancel()
		require.ErrorIs(t, rig.FutureError(waiter), context.Canceled)
	})
}

// What a goroutine waits with is pooled, so it must not belong to the bubble in which it was first used.
func TestGoroutinesWaitWithContextsInOneBubbleAfterAnother(t *testing.T) {
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			var permits sync2.Semaphore
			ctx, cancel := context.WithCancel(t.Context())
			go func() {
				for permits.Queued() == 0 {
					runtime.Gosched()
				}
				cancel()
			}()
			assert.ErrorIs(t, permits.AcquireContext(ctx, 1), context.Canceled)
		})
	}
}
