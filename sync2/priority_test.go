package sync2_test

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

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

func underPriority(t *testing.T, body func(t *testing.T)) {
	for name, virtual := range map[string]bool{"real": false, "virtual": true} {
		t.Run(name, func(t *testing.T) {
			// With no slices, equals report in the order in which they were woken.
			cfg := uthread.Config{CPUs: 1, Policy: policy.Priority(), Quantum: uthread.NoPreemption, Virtual: virtual, Isolated: true}
			rig.Run(t, cfg, func() { body(t) })
		})
	}
}

func TestQueuesSeeThePresentPriority(t *testing.T) {
	underPriority(t, func(t *testing.T) {
		var s sync2.Semaphore
		var mu sync2.Mutex
		var other sync2.QueueLock
		own, foreign := sync2.NewCond(new(sync2.Mutex)), sync2.NewCond(&other)
		await := func(c *sync2.Cond) func() { return func() { c.L.Lock(); c.Wait(); c.L.Unlock() } }
		mu.Lock()
		for _, c := range []struct {
			line        sync2.Line
			block, wake func()
		}{
			{&s, func() { s.Acquire(1) }, func() { s.Release(1) }},
			{own, await(own), own.Signal},
			{foreign, await(foreign), foreign.Signal},
			{&mu, func() { mu.Lock(); mu.Unlock() }, mu.Unlock}, //nolint:staticcheck // it only passes the lock on
		} {
			var waiters []*uthread.Thread
			woken := sync2.NewChan[int](4)
			for i := range 4 {
				waiters = append(waiters, uthread.Go(func() { c.block(); woken.Send(i) }, uthread.WithPriority(5)))
				awaitQueued(t, c.line, i+1)
			}
			waiters[0].SetPriority(1)
			waiters[3].SetPriority(9)
			waiters[1].SetPriority(9) // it goes ahead of its new equal, having come first
			for i, want := range []int{1, 3, 2, 0} {
				if i == 0 || c.line != &mu {
					c.wake()
				}
				got, _ := woken.Recv()
				assert.Equal(t, want, got)
			}
		}
	})
}

// Each case puts a small request, for which there is enough, ahead of a large one.
func TestSemaphoreServesAWaiterThatComesToTheFront(t *testing.T) {
	for name, reorder := range map[string]func(large, small *uthread.Thread, held *sync2.Mutex){
		"raised":  func(_, small *uthread.Thread, _ *sync2.Mutex) { small.SetPriority(9) },
		"lowered": func(large, _ *uthread.Thread, _ *sync2.Mutex) { large.SetPriority(1) },
		"from outside": func(_, small *uthread.Thread, _ *sync2.Mutex) {
			var wg sync.WaitGroup
			wg.Go(func() { small.SetPriority(9) })
			wg.Wait()
		},
		"inherited": func(_, _ *uthread.Thread, held *sync2.Mutex) {
			uthread.Go(func() { held.Lock(); defer held.Unlock() }, uthread.WithPriority(9))
		},
	} {
		t.Run(name, func(t *testing.T) {
			underPriority(t, func(t *testing.T) {
				s := sync2.NewSemaphore(1)
				var held sync2.Mutex
				large := uthread.Go(func() { s.Acquire(2) }, uthread.WithPriority(5))
				awaitQueued(t, s, 1)
				small := uthread.Go(func() { held.Lock(); defer held.Unlock(); s.Acquire(1); s.Release(2) }, uthread.WithPriority(2))
				awaitQueued(t, s, 2)
				reorder(large, small, &held)
				assert.NoError(t, small.Join())
			})
		})
	}
}

// wakeTimes notes when each named thread was last woken.
type wakeTimes map[string]time.Duration

func (w wakeTimes) Record(e uthread.Event) {
	if e.Kind == uthread.Woken {
		w[e.Name] = e.Time
	}
}

func TestSemaphoreIsServedAtTheInstantThatALoanEnds(t *testing.T) {
	woken := wakeTimes{}
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority(), Virtual: true, Quantum: uthread.NoPreemption, Tracer: woken}, func() {
		s := sync2.NewSemaphore(1)
		var held sync2.Mutex
		uthread.Go(func() { held.Lock(); defer held.Unlock(); s.Acquire(2) }, uthread.WithPriority(1))
		uthread.Go(func() { held.LockTimeout(time.Second) }, uthread.WithPriority(9))
		uthread.Go(func() { s.Acquire(1) }, uthread.WithPriority(5), uthread.WithName("small"))
		uthread.Self().SetPriority(10)
		uthread.Work(2 * time.Second) // none of them can run meanwhile
		s.Release(2)
	})
	assert.Equal(t, time.Second, woken["small"])
}

func TestNobodyBargesPastARankedWaiter(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that the goroutine is slow to take its turn
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority()}, func() {
		var mu sync2.Mutex
		release := make(chan struct{})
		mu.Lock()
		go func() { mu.Lock(); <-release; mu.Unlock() }()
		awaitQueued(t, &mu, 1)
		uthread.Go(func() { mu.Lock(); defer mu.Unlock() }, uthread.WithPriority(-1))
		awaitQueued(t, &mu, 2)
		mu.Unlock()
		if !assert.False(t, mu.TryLock()) {
			mu.Unlock()
		}
		close(release)
	})
}

func TestDroppedWaiterHoldsNobodyUp(t *testing.T) {
	s, rw := sync2.NewSemaphore(1), new(sync2.RWMutex)
	rw.RLock()
	var behind sync.WaitGroup
	rig.Run(t, oneCPU, func() {
		for line, c := range map[sync2.Line][2]func(){s: {func() { s.Acquire(2) }, func() { s.Acquire(1) }}, rw: {rw.Lock, rw.RLock}} {
			uthread.Go(c[0], uthread.Daemon())
			awaitQueued(t, line, 1)
			uthread.Go(c[1], uthread.Daemon()) // which must not be given anything on its way out
			awaitQueued(t, line, 2)
			behind.Go(c[1])
			awaitQueued(t, line, 3)
		}
	})
	require.Zero(t, s.Queued()+rw.Queued())
	behind.Wait()
	rw.RUnlock()
	rw.RUnlock()
	assert.True(t, rw.TryLock())
}
