package dispatch_test

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// underPriority runs body in real and in simulated time, on one CPU, below every thread that it starts. So each
// of those has run until it blocks by the time body goes on.
func underPriority(t *testing.T, body func(t *testing.T)) {
	rig.WithoutCollector(t)
	for name, virtual := range map[string]bool{"real": false, "simulated": true} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, uthread.Config{Policy: policy.Priority(), CPUs: 1, Virtual: virtual}, func() { body(t) })
		})
	}
}

// goLocking starts a thread that takes the locks in order, calls fn, and releases them.
func goLocking(priority int, fn func(), locks ...*sync2.Mutex) *uthread.Thread {
	return uthread.Go(func() {
		for _, mu := range locks {
			mu.Lock()
			defer mu.Unlock()
		}
		fn()
	}, uthread.WithPriority(priority))
}

func prioritiesOf(threads ...*uthread.Thread) (all []int) {
	for _, thread := range threads {
		all = append(all, thread.Priority())
	}
	return all
}

func TestInheritanceEndsPriorityInversion(t *testing.T) {
	var mu sync2.Mutex
	var log rig.OrderLog
	assert.Equal(t, []string{"LLLLHMMMMML"}, sim.Chart(t, sim.Machine(policy.Priority(), 1, 1), func() {
		sim.Go("H", func() { sim.Sleep(1); mu.Lock(); log.Add("high"); sim.Work(1); mu.Unlock() }, uthread.WithPriority(3))
		sim.Go("M", func() { sim.Sleep(2); sim.Work(5) }, uthread.WithPriority(2))
		sim.Go("L", func() { mu.Lock(); sim.Work(4); mu.Unlock(); log.Add("low"); sim.Work(1) }, uthread.WithPriority(1))
	}))
	assert.Equal(t, "high low", log.String(), "the holder loses its CPU in Unlock, though its quantum ends just then")
}

func TestInheritancePassesDownAChain(t *testing.T) {
	underPriority(t, func(t *testing.T) {
		var a, b, c sync2.Mutex
		first := goLocking(1, uthread.Park, &a)
		second := goLocking(2, func() {}, &b, &a)
		third := goLocking(3, uthread.Park, &c, &b)
		top := goLocking(7, func() {}, &c)
		assert.Equal(t, []int{7, 7, 7}, prioritiesOf(first, second, third))
		top.SetPriority(9)
		assert.Equal(t, []int{9, 9, 9}, prioritiesOf(first, second, third))
		top.SetPriority(1)
		assert.Equal(t, []int{3, 3, 3}, prioritiesOf(first, second, third))
		top.SetPriority(5)
		first.Unpark()
		assert.Equal(t, []int{1, 2, 5}, prioritiesOf(first, second, third))
		third.Unpark()
	})
}

func TestInheritanceWithSeveralLocksHeld(t *testing.T) {
	underPriority(t, func(t *testing.T) {
		self := uthread.Self()
		var locks [3]sync2.Mutex
		for i := range locks {
			locks[i].Lock()
			goLocking(2*i+2, func() {}, &locks[i])
			assert.Equal(t, 2*i+2, self.Priority())
		}
		self.SetPriority(3)
		assert.Equal(t, 6, self.Priority())
		for _, step := range []struct{ lock, priority int }{{1, 6}, {2, 3}, {0, 3}} {
			locks[step.lock].Unlock()
			assert.Equal(t, step.priority, self.Priority())
		}
	})
}

func TestNextHolderInheritsFromThoseStillWaiting(t *testing.T) {
	underPriority(t, func(t *testing.T) {
		var mu sync2.Mutex
		holder := goLocking(1, uthread.Park, &mu)
		waiter := goLocking(2, func() {}, &mu)
		next := goLocking(3, uthread.Park, &mu)
		holder.Unpark()
		waiter.SetPriority(8)
		assert.Equal(t, []int{1, 8}, prioritiesOf(holder, next))
		next.Unpark()
	})
}

func TestWaiterThatGivesUpTakesItsPriorityBack(t *testing.T) {
	underPriority(t, func(t *testing.T) {
		var a, b sync2.Mutex
		first := goLocking(1, uthread.Park, &a)
		second := goLocking(2, func() {}, &b, &a)
		ctx, cancel := context.WithCancel(context.Background())
		patient := uthread.Go(func() { assert.ErrorIs(t, b.LockContext(ctx), context.Canceled) }, uthread.WithPriority(5))
		hasty := uthread.Go(func() { assert.False(t, b.LockTimeout(time.Millisecond)) }, uthread.WithPriority(9))
		assert.NoError(t, hasty.Join())
		assert.Equal(t, []int{5, 5}, prioritiesOf(first, second))
		cancel()
		assert.NoError(t, patient.Join())
		assert.Equal(t, []int{2, 2}, prioritiesOf(first, second))
		first.Unpark()
	})
}

func TestInheritingHolderPreemptsOnAnotherCPU(t *testing.T) {
	rig.WithoutCollector(t)
	rig.Run(t, uthread.Config{Policy: policy.Priority(), CPUs: 2, Quantum: uthread.NoPreemption}, func() {
		uthread.Self().SetPriority(9)
		var mu sync2.Mutex
		var held, release, done atomic.Bool
		low := goLocking(1, func() { held.Store(true); rig.SpinUntil(t, release.Load) }, &mu)
		rig.SpinUntil(t, held.Load)
		uthread.Go(func() { rig.SpinUntil(t, done.Load) }, uthread.WithPriority(2))
		rig.SpinUntil(t, func() bool { return low.State() == uthread.Runnable })
		release.Store(true)
		goLocking(3, func() { done.Store(true) }, &mu)
		rig.SpinUntil(t, done.Load)
	})
}

func TestHighestWaiterIsWokenFirst(t *testing.T) {
	underPriority(t, func(t *testing.T) {
		// pass waits at a primitive that is shut, and notes when it is let through. open lets one through.
		check := func(name string, pass func(note func()), open func()) {
			var log rig.OrderLog
			var threads []*uthread.Thread
			for id, priority := range []int{2, 4, 1, 4, 3} {
				thread := uthread.Go(func() { pass(func() { log.Add(strconv.Itoa(id)) }) }, uthread.WithPriority(priority))
				rig.Await(t, "it waits", func() bool { return thread.State() == uthread.Blocked })
				threads = append(threads, thread)
			}
			threads[2].SetPriority(5)
			for range threads {
				open()
			}
			for _, thread := range threads {
				assert.NoError(t, thread.Join())
			}
			assert.Equal(t, "2 1 3 4 0", log.String(), name)
		}
		var mu sync2.Mutex
		var once sync2.Once
		cond, semaphore := sync2.NewCond(&mu), sync2.NewSemaphore(0)
		check("Cond", func(note func()) { mu.Lock(); cond.Wait(); note(); mu.Unlock() }, cond.Signal)
		check("Semaphore", func(note func()) { semaphore.Acquire(1); note() }, func() { semaphore.Release(1) })
		mu.Lock()
		check("Mutex", func(note func()) { mu.Lock(); note(); mu.Unlock() }, func() { once.Do(mu.Unlock) })
	})
}

func TestOtherPoliciesLendNoPriority(t *testing.T) {
	rig.Run(t, sim.Machine(policy.FIFO(), 1, 1), func() {
		var mu sync2.Mutex
		mu.Lock()
		waiter := goLocking(5, func() {}, &mu)
		uthread.Yield()
		assert.Equal(t, uthread.Blocked, waiter.State())
		assert.Zero(t, uthread.Self().Priority())
		mu.Unlock()
	})
}

// A lockAttempt is one LockTimeout of a random program.
type lockAttempt struct {
	thread, lock, patience, work    int
	began, ended, taken, wasDropped atomic.Bool
}

// A lockSnapshot is what an onlooker saw between two ticks.
type lockSnapshot struct {
	priorities []int
	waiting    []*lockAttempt
	past       []*lockAttempt // no longer waiting, and not dropped: these hold their locks if they ever took them
}

func (s *lockSnapshot) expected(own []int) []int {
	want := append([]int(nil), own...)
	for range own { // no chain is longer
		for _, w := range s.waiting {
			for _, h := range s.past {
				if h.taken.Load() && h.lock == w.lock {
					want[h.thread] = max(want[h.thread], want[w.thread])
				}
			}
		}
	}
	return want
}

func nestLocks(locks []sync2.Mutex, attempts []*lockAttempt) {
	if len(attempts) == 0 {
		return
	}
	a := attempts[0]
	a.began.Store(true)
	a.taken.Store(locks[a.lock].LockTimeout(sim.Ticks(a.patience)))
	a.ended.Store(true)
	sim.Work(a.work)
	nestLocks(locks, attempts[1:])
	if a.taken.Load() {
		sim.Sleep(a.work)
		a.wasDropped.Store(true)
		locks[a.lock].Unlock()
	}
}

func TestInheritedPrioritiesMatchTheWaitGraph(t *testing.T) {
	sim.CheckSeeded(t, 200, func(rt *rapid.T) {
		own := rapid.SliceOfN(rapid.IntRange(1, 6), 3, 7).Draw(rt, "priorities")
		locks, plans, delays := make([]sync2.Mutex, 4), make([][]*lockAttempt, len(own)), make([]int, len(own))
		for id := range own {
			delays[id] = rapid.IntRange(0, 6).Draw(rt, "delay")
			for lock := range locks {
				if rapid.Bool().Draw(rt, "takes") {
					plans[id] = append(plans[id], &lockAttempt{thread: id, lock: lock,
						patience: rapid.IntRange(1, 20).Draw(rt, "patience"), work: rapid.IntRange(0, 3).Draw(rt, "work")})
				}
			}
		}
		var snapshots []lockSnapshot
		require.NoError(rt, rig.Try(t, sim.Machine(policy.Priority(), rapid.IntRange(1, 3).Draw(rt, "cpus"), 2), func() {
			uthread.Self().SetPriority(100)
			var threads []*uthread.Thread
			for id := range own {
				threads = append(threads, uthread.Go(func() { sim.Sleep(delays[id]); nestLocks(locks, plans[id]) }, uthread.WithPriority(own[id])))
			}
			for uthread.Sleep(sim.Tick / 2); len(uthread.Self().Runtime().Threads()) > 1; sim.Sleep(1) {
				s := lockSnapshot{priorities: prioritiesOf(threads...)}
				for id, plan := range plans {
					for _, a := range plan {
						switch {
						case !a.began.Load() || a.wasDropped.Load():
						case !a.ended.Load() && threads[id].State() == uthread.Blocked:
							s.waiting = append(s.waiting, a)
						default:
							s.past = append(s.past, a)
						}
					}
				}
				snapshots = append(snapshots, s)
			}
		}))
		for tick, s := range snapshots {
			require.Equal(rt, s.expected(own), s.priorities, "after tick %d", tick)
		}
	})
}
