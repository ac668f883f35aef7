package sync2_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// wakeOrder queues threads of priorities 2, 5, 1, 5 and 3, calls wake for each, and returns their places in the
// queue in the order in which they returned from block.
func wakeOrder(t *testing.T, virtual bool, line sync2.Line, block, wake func()) (order []int) {
	t.Helper()
	priorities := []int{2, 5, 1, 5, 3}
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority(), Virtual: virtual}, func() {
		woken := sync2.NewChan[int](0)
		for i, priority := range priorities {
			uthread.Go(func() { block(); woken.Send(i) }, uthread.WithPriority(priority))
			awaitQueued(t, line, i+1)
		}
		for range priorities {
			wake()
			i, _ := woken.Recv()
			order = append(order, i)
		}
	})
	return order
}

func TestHighestWaiterIsWokenFirst(t *testing.T) {
	byPriority := []int{1, 3, 4, 0, 2}
	for name, virtual := range map[string]bool{"real": false, "virtual": true} {
		t.Run(name+"/Semaphore", func(t *testing.T) {
			var s sync2.Semaphore
			assert.Equal(t, byPriority, wakeOrder(t, virtual, &s, func() { s.Acquire(1) }, func() { s.Release(1) }))
		})
		for lock, l := range map[string]locker{"Mutex": new(sync2.Mutex), "QueueLock": new(sync2.QueueLock)} {
			t.Run(name+"/Cond with "+lock, func(t *testing.T) {
				c := sync2.NewCond(l)
				assert.Equal(t, byPriority, wakeOrder(t, virtual, c, func() { l.Lock(); c.Wait(); l.Unlock() }, c.Signal))
			})
			t.Run(name+"/"+lock, func(t *testing.T) {
				// The main thread starts the chain, and each waiter passes the lock on.
				var order []int
				rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority(), Virtual: virtual}, func() {
					l.Lock()
					defer l.Unlock()
					for i, priority := range []int{2, 5, 1, 5, 3} {
						uthread.Go(func() { l.Lock(); order = append(order, i); l.Unlock() }, uthread.WithPriority(priority))
						awaitQueued(t, l.(sync2.Line), i+1)
					}
				})
				assert.Equal(t, map[string][]int{"Mutex": byPriority, "QueueLock": {0, 1, 2, 3, 4}}[lock], order)
			})
		}
	}
}

func TestLargeRequestHoldsUpOnlyThoseItOutranksOrEquals(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority(), Virtual: true}, func() {
		s := sync2.NewSemaphore(1)
		uthread.Go(func() { s.Acquire(2) })
		uthread.Sleep(time.Second)
		assert.False(t, s.TryAcquire(1))
		uthread.Self().SetPriority(1)
		assert.True(t, s.TryAcquire(1))
		s.Release(2)
	})
}
