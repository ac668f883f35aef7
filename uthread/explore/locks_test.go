package explore_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// This file and primitives_test.go turn the search on weft itself.

// verify covers a program up to a bound, and samples the schedules beyond. It requires that the program returns
// each of some outcomes and no other, which shows that the search has reached the cases that it is about.
func verify[T comparable](t *testing.T, program func(t testing.TB) T, want ...T) {
	t.Helper()
	seen := map[T]bool{}
	noting := func(t testing.TB) { seen[program(t)] = true }
	explore.Check(t, explore.Options{Strategy: explore.Exhaustive, Preemptions: bound(2)}, noting)
	for _, strategy := range []explore.Strategy{explore.Random, explore.PCT} {
		explore.Check(t, explore.Options{Strategy: strategy, Preemptions: 4, Runs: max(rig.Scale(2000), 300)}, noting)
	}
	for _, outcome := range want {
		require.Contains(t, seen, outcome)
	}
	require.Len(t, seen, len(want), "%v", seen)
}

type tryLocker interface {
	sync.Locker
	TryLock() bool
}

type timedLocker interface {
	tryLocker
	LockTimeout(time.Duration) bool
	LockContext(context.Context) error
}

var locks = []func() tryLocker{
	func() tryLocker { return new(sync2.TASLock) },
	func() tryLocker { return new(sync2.CASLock) },
	func() tryLocker { return new(sync2.SpinLock) },
	func() tryLocker { return new(sync2.LLSCLock) },
	func() tryLocker { return new(sync2.TicketLock) },
	func() tryLocker { return new(sync2.MCSLock) },
	func() tryLocker { return new(sync2.YieldLock) },
	func() tryLocker { return new(sync2.Mutex) },
	func() tryLocker { return new(sync2.QueueLock) },
	func() tryLocker { return new(sync2.RWMutex) },
}

func eachLock(t *testing.T, body func(t *testing.T, newLock func() tryLocker)) {
	for _, newLock := range locks {
		t.Run(fmt.Sprintf("%T", newLock())[len("*sync2."):], func(t *testing.T) { body(t, newLock) })
	}
}

// A room may hold one thread. Its variables are plain, so the race detector checks the lock's ordering too.
type room struct {
	inside bool
	visits int
}

// visit is for the holder of l, and unlocks it.
func (r *room) visit(l sync.Locker) {
	must(!r.inside, "two threads hold the lock")
	r.inside = true
	uthread.Work(1)
	r.inside = false
	r.visits++
	l.Unlock()
}

func TestEveryLockExcludes(t *testing.T) {
	eachLock(t, func(t *testing.T, newLock func() tryLocker) {
		verify(t, func(testing.TB) int {
			l, r := newLock(), new(room)
			visit := func() { l.Lock(); r.visit(l) }
			together(visit, visit, func() {
				if l.TryLock() {
					r.visit(l)
				}
				visit()
			})
			must(l.TryLock(), "the lock was left held")
			return r.visits
		}, 3, 4)
	})
}

func TestWaiterThatGivesUpDisturbsNobody(t *testing.T) {
	eachLock(t, func(t *testing.T, newLock func() tryLocker) {
		if _, ok := newLock().(timedLocker); !ok {
			return
		}
		verify(t, func(testing.TB) int {
			l, r := newLock().(timedLocker), new(room)
			ctx, cancel := context.WithCancel(context.Background())
			l.Lock()
			together(func() {
				if l.LockTimeout(time.Second) {
					r.visit(l)
				}
			}, func() {
				if l.LockContext(ctx) == nil {
					r.visit(l)
				}
			}, func() {
				r.visit(l)
				uthread.Yield()
				cancel()
				l.Lock()
				r.visit(l)
			})
			must(l.TryLock(), "the lock was left held")
			return r.visits
		}, 2, 3, 4)
	})
}

func TestQueueLockServesInOrder(t *testing.T) {
	verify(t, func(testing.TB) (order string) {
		var l sync2.QueueLock
		l.Lock()
		for _, name := range []string{"a", "b"} {
			waiter := uthread.Go(func() { l.Lock(); order += name; l.Unlock() })
			for waiter.State() != uthread.Blocked {
				uthread.Yield()
			}
		}
		l.Unlock()
		l.Lock()
		defer l.Unlock()
		return order
	}, "ab")
}

func TestSignalIsNeitherLostNorSpentOnATimeout(t *testing.T) {
	eachLock(t, func(t *testing.T, newLock func() tryLocker) {
		verify(t, func(testing.TB) (signalled bool) {
			l, token := newLock(), false
			c := sync2.NewCond(l)
			hasty := uthread.Go(func() {
				l.Lock()
				if signalled = !token && c.WaitTimeout(time.Second); signalled {
					c.Signal() // it was meant for the other
				}
				l.Unlock()
			})
			uthread.Go(func() {
				l.Lock()
				token = true
				l.Unlock()
				c.Signal()
			})
			for l.Lock(); !token; {
				c.Wait()
			}
			l.Unlock()
			_ = hasty.Join()
			return signalled
		}, false, true)
	})
}

func TestBroadcastWakesAll(t *testing.T) {
	verify(t, func(testing.TB) (woken int) {
		var m sync2.Mutex
		c, open := sync2.NewCond(&m), false
		await := func() {
			m.Lock()
			if !open {
				c.Wait()
				must(open, "a spurious wake-up")
				woken++
			}
			m.Unlock()
		}
		together(await, await, func() { m.Lock(); open = true; m.Unlock(); c.Broadcast() })
		return woken
	}, 0, 1, 2)
}

func TestReadersShareAndWritersExclude(t *testing.T) {
	verify(t, func(testing.TB) bool {
		var m sync2.RWMutex
		var readers explore.Cell[int]
		var shared explore.Cell[bool]
		data := 0
		read := func() {
			if explore.Add(&readers, 1) == 2 {
				shared.Store(true)
			}
			must(data%2 == 0, "read during a write")
			explore.Add(&readers, -1)
			m.RUnlock()
		}
		together(func() { m.RLock(); read() }, func() {
			if m.LockTimeout(time.Second) {
				data++
				must(readers.Load() == 0, "wrote during a read")
				data++
				m.Unlock()
			}
		}, func() {
			if m.TryRLock() || m.RLockTimeout(time.Second) {
				read()
			}
		})
		must(m.TryLock(), "the lock was left held")
		return shared.Load()
	}, false, true)
}
