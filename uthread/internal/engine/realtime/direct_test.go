package realtime_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A spiedPolicy shows a test each call, and whether that is on a thread's stack.
type spiedPolicy struct {
	ownPolicy
	spy func(method string, t *policy.Task, direct bool)
}

func (p *spiedPolicy) Ready(t *policy.Task, why policy.Reason, now time.Duration) {
	p.spy("Ready "+why.String(), t, core.Current() != nil)
	p.ownPolicy.Ready(t, why, now)
}

func (p *spiedPolicy) Next(now time.Duration) *policy.Task {
	p.spy("Next", nil, core.Current() != nil)
	return p.ownPolicy.Next(now)
}

func TestPolicyThatPanicsInADirectSwitchStopsTheRuntime(t *testing.T) {
	for _, faulty := range []string{"Ready created", "Ready woken", "Ready yielded", "Next"} {
		p := &spiedPolicy{spy: func(method string, _ *policy.Task, direct bool) {
			if method == faulty && direct {
				panic("in " + method)
			}
		}}
		err := rig.Try(t, uthread.Config{CPUs: 1, Policy: p}, func() {
			defer func() { assert.Nil(t, recover(), "the program saw the panic") }()
			for range 1000 {
				assert.NoError(t, uthread.Go(uthread.Yield).Join())
			}
		})
		require.ErrorContains(t, err, "the Policy panicked: in "+faulty)
	}
}

func TestOwnPolicyNeverSeesATaskReused(t *testing.T) {
	seen, reused := map[*policy.Task]bool{}, 0
	p := &spiedPolicy{spy: func(method string, task *policy.Task, _ bool) {
		if method == "Ready created" {
			if seen[task] {
				reused++
			}
			seen[task] = true
		}
	}}
	rig.Run(t, uthread.Config{CPUs: 1, Policy: p}, func() {
		for range 100 {
			require.NoError(t, uthread.Go(func() {}).Join())
		}
	})
	require.Len(t, seen, 101)
	require.Zero(t, reused)
}

func TestThreadInheritsNothingFromOneThatHasEnded(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority()}, func() {
		old := uthread.Go(func() { uthread.Work(time.Millisecond) }, uthread.WithPriority(7))
		require.NoError(t, old.Join())
		fresh := uthread.Go(func() {})
		assert.Equal(t, []int{7, 0}, []int{old.Priority(), fresh.Priority()})
		old.SetPriority(9)
		assert.Zero(t, fresh.Priority())
	})

	// SRPT would take the next thread to have a long burst too, and run it last.
	var log rig.OrderLog
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.SRPT()}, func() {
		uthread.Self().SetPreemptible(false)
		require.NoError(t, uthread.Go(func() { uthread.Work(5 * time.Millisecond) }).Join())
		uthread.Go(func() { log.Add("first") }, uthread.Unpreemptible())
		uthread.Go(func() { log.Add("second") }, uthread.Unpreemptible())
	})
	require.Equal(t, "first second", log.String())
}

func TestIdleCPUTakesAThreadThatIsLeftOnOffer(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Policy: policy.FIFO()}, func() {
		for round := range 20 {
			uthread.Work(time.Duration(round) * 50 * time.Microsecond) // so that the other CPU is in each stage of idleness
			var ran atomic.Bool
			uthread.Go(func() { ran.Store(true) })
			rig.SpinUntil(t, ran.Load)
		}
	})
}

// A firstRunsOn gives a slice to every thread but the first.
type firstRunsOn struct{ ownPolicy }

func (*firstRunsOn) Slice(t *policy.Task, _ time.Duration) time.Duration {
	if t.ID == 1 {
		return policy.Forever
	}
	return time.Millisecond
}

// In each, nothing but a direct path knows that a tick is needed. The first thread wakes a spinner, and must get past then.
func TestDirectPathsSetTheTimer(t *testing.T) {
	for name, test := range map[string]struct {
		cfg  uthread.Config
		then func(spinner *uthread.Thread)
	}{
		"for a sleeper": {uthread.Config{Policy: policy.Priority(), Quantum: uthread.NoPreemption}, func(*uthread.Thread) {
			uthread.Sleep(2 * time.Millisecond)
		}},
		"for the next slice": {uthread.Config{Policy: new(firstRunsOn)}, func(*uthread.Thread) { uthread.Yield() }},
		"for the waker's": {uthread.Config{Policy: new(ownPolicy)}, func(spinner *uthread.Thread) {
			rig.SpinUntil(t, func() bool { return spinner.Stats().CPUTime > time.Millisecond })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			test.cfg.CPUs = 1
			rig.Run(t, test.cfg, func() {
				var back atomic.Bool
				uthread.Self().SetPriority(1)
				spinner := uthread.Go(func() {
					uthread.Park()
					rig.SpinUntil(t, back.Load)
				})
				uthread.Sleep(20 * time.Millisecond) // by when it has a stack, and no tick is on its way
				spinner.Unpark()
				test.then(spinner)
				back.Store(true)
			})
		})
	}
}

// Both joiners are woken while the CPU of the thread that has ended seems idle.
func TestJoinersOfOneThreadDisplaceALowerOne(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Policy: policy.Priority(), Quantum: uthread.NoPreemption}, func() {
		uthread.Self().SetPriority(9)
		uthread.Go(rig.SpinForEver, uthread.Daemon())
		for range 20 {
			var joiners [2]atomic.Pointer[uthread.Thread]
			var woken atomic.Int32
			ending := uthread.Go(func() {
				for i := range joiners {
					rig.Await(t, "they are joining", func() bool { j := joiners[i].Load(); return j != nil && j.State() == uthread.Blocked })
				}
				uthread.Work(time.Millisecond) // while the other CPU goes back to the spinner
			}, uthread.WithPriority(5))
			rig.Team(t, 2, func(id int) {
				joiners[id].Store(uthread.Self())
				assert.NoError(t, ending.Join())
				woken.Add(1)
				rig.SpinUntil(t, func() bool { return woken.Load() == 2 })
			}, uthread.WithPriority(9))
		}
	})
}

// A panickyTimer panics at its nth call of NextTick.
type panickyTimer struct {
	ownPolicy
	n int
}

func (p *panickyTimer) NextTick() time.Duration {
	if p.n--; p.n == 0 {
		panic("in NextTick")
	}
	return policy.Forever
}

func (*panickyTimer) Tick([]*policy.Task, time.Duration) {}

func TestPolicyMayPanicAtAnyPointOfAnExit(t *testing.T) {
	for n := 1; n < 60; n++ {
		err := rig.Try(t, uthread.Config{CPUs: 1, Policy: &panickyTimer{n: n}}, func() {
			for range 20 {
				uthread.Go(func() {})
			}
		})
		require.ErrorContains(t, err, "in NextTick", "call %d", n)
	}
}

// The TCB of an ended thread goes to one that waits, and its entry to another.
func TestNewThreadLeavesTheRanksOfWaitersAlone(t *testing.T) {
	var log rig.OrderLog
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.Priority(), Quantum: uthread.NoPreemption}, func() {
		var permits sync2.Semaphore
		waiter := func(name string, priority int) {
			uthread.Go(func() { permits.Acquire(1); log.Add(name); permits.Release(1) }, uthread.WithPriority(priority))
		}
		uthread.Self().SetPriority(100)
		waiter("high", 3)
		uthread.Go(func() {}, uthread.WithPriority(2))
		waiter("low", 1)
		uthread.Self().SetPriority(0)
		uthread.Go(func() {}, uthread.WithPriority(-1)).SetPriority(50)
		permits.Release(1)
	})
	require.Equal(t, "high low", log.String())
}

func TestTimeIsChargedToTheRightThreadAmongQuickSwitches(t *testing.T) {
	const rounds, work = 200, 5 * time.Microsecond
	rig.Run(t, uthread.Config{CPUs: 1, Policy: policy.FIFO()}, func() {
		var done atomic.Bool
		for range 30 {
			uthread.Go(func() {
				for !done.Load() {
					uthread.Yield()
				}
			})
		}
		for range rounds {
			for start := time.Now(); time.Since(start) < work; {
			}
			uthread.Yield()
		}
		done.Store(true)
		assert.GreaterOrEqual(t, uthread.Self().Stats().CPUTime, rounds*work*9/10)
	})
}

// The table of entries grows and shrinks, and the dispatcher looks ahead in a crowd.
func TestCrowdRunsInOrder(t *testing.T) {
	crowd := 400 + rig.Scale(4600)
	rig.WithoutCollector(t)
	for _, p := range []policy.Policy{policy.FIFO(), policy.Priority(), new(ownPolicy)} {
		var turn atomic.Int64
		rig.Run(t, uthread.Config{CPUs: 1, Policy: p, Quantum: uthread.NoPreemption}, func() {
			var all sync2.WaitGroup
			for id := range crowd {
				all.Go(func() {
					for round := range 3 {
						assert.EqualValues(t, round*crowd+id, turn.Add(1)-1)
						uthread.Yield()
					}
				})
			}
			all.Wait()
		})
	}
}
