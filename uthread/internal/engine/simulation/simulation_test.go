package simulation_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

func TestKnownAnswerOfRoundRobin(t *testing.T) {
	var first, end [3]int
	chart := sim.Chart(t, sim.Machine(nil, 1, 2), func() {
		for i, length := range []int{5, 3, 8} {
			sim.Go("ABC"[i:i+1], func() { first[i] = sim.Now(); sim.Work(length); end[i] = sim.Now() })
		}
	})
	assert.Equal(t, [3]int{0, 2, 4}, first)
	assert.Equal(t, [3]int{12, 9, 16}, end)
	assert.Equal(t, []string{"AABBCCAABCCACCCC"}, chart)
}

func TestKnownAnswerOfMLFQ(t *testing.T) {
	var long, short int
	sim.Chart(t, sim.Machine(policy.MLFQ([]time.Duration{10 * sim.Tick, 10 * sim.Tick, 10 * sim.Tick}, 0), 1, 1), func() {
		sim.Go("B", func() { sim.Sleep(20); sim.Work(15); short = sim.Now() - 20 })
		sim.Go("A", func() { sim.Work(50); long = sim.Now() })
	})
	assert.Equal(t, 65, long)
	assert.Equal(t, 15, short)
}

func TestKnownAnswerOfBSD(t *testing.T) {
	const accountingTick = 10 * time.Millisecond
	rig.Run(t, sim.Machine(policy.BSD(), 1, 1), func() {
		spin := func() { uthread.Work(time.Hour) }
		plain, nice := uthread.Go(spin, uthread.Daemon()), uthread.Go(spin, uthread.Daemon(), uthread.WithNice(5))
		uthread.Sleep(3000 * accountingTick)
		assert.Equal(t, uthread.Now(), plain.Stats().CPUTime+nice.Stats().CPUTime)
		assert.InDelta(t, 1904, int(plain.Stats().CPUTime/accountingTick), 50)
		assert.InDelta(t, 1096, int(nice.Stats().CPUTime/accountingTick), 50)
	})
}

func TestOnlyWorkAndSleepMoveTheSimulatedClock(t *testing.T) {
	rig.Run(t, sim.Machine(nil, 3, 1000), func() {
		time.Sleep(3 * time.Millisecond)
		uthread.Yield()
		rig.Team(t, 5, func(int) {})
		assert.Zero(t, uthread.Now())
		uthread.Sleep(1000*time.Hour + 1)
		rig.Team(t, 3, func(int) { uthread.Work(time.Minute + 2) })
		assert.False(t, uthread.ParkTimeout(4))
		assert.Equal(t, 1000*time.Hour+time.Minute+7, uthread.Now())
		assert.Zero(t, uthread.Self().Runtime().Stats().Signals)
	})
}

func TestEndedQuantumQueuesAheadOfArrivals(t *testing.T) {
	for name, p := range map[string]policy.Policy{"RoundRobin": policy.RoundRobin(), "Priority": policy.Priority()} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, []string{"AAAAB"}, sim.Chart(t, sim.Machine(p, 1, 2), func() {
				sim.Go("B", func() { sim.Sleep(2); sim.Work(1) })
				sim.Go("A", func() { sim.Work(4) })
			}), "a sleeper")
			assert.Equal(t, []string{"AAAAB"}, sim.Chart(t, sim.Machine(p, 1, 2), func() {
				sim.Go("A", func() { sim.Work(2); sim.Go("B", func() { sim.Work(1) }); sim.Work(2) })
			}), "a new thread")
			assert.Equal(t, []string{"AAAABC"}, sim.Chart(t, sim.Machine(p, 1, 2), func() {
				sim.Go("C", func() { sim.Sleep(2); sim.Work(1) })
				b := sim.Go("B", func() { uthread.Park(); sim.Work(1) })
				sim.Go("A", func() { sim.Work(2); b.Unpark(); sim.Work(2) })
			}), "a woken thread, and then a sleeper")
		})
	}
}

func TestDisplacedThreadKeepsItsPlaceAndTheRestOfItsQuantum(t *testing.T) {
	assert.Equal(t, []string{"AHHAAABBBBAB"}, sim.Chart(t, sim.Machine(policy.Priority(), 1, 4), func() {
		sim.Go("H", func() { sim.Sleep(1); sim.Work(2) }, uthread.WithPriority(1))
		sim.Go("A", func() { sim.Work(5) })
		sim.Go("B", func() { sim.Work(5) })
	}))
	assert.Equal(t, []string{"ABAHAABBBAB"}, sim.Chart(t, sim.Machine(policy.MLFQ([]time.Duration{sim.Tick, 3 * sim.Tick}, 0), 1, 1), func() {
		sim.Go("H", func() { sim.Sleep(3); sim.Work(1) })
		sim.Go("A", func() { sim.Work(5) })
		sim.Go("B", func() { sim.Work(5) })
	}))
}

func TestHigherPriorityRunsAtOnceEvenAsAQuantumEnds(t *testing.T) {
	var log rig.OrderLog
	sim.Chart(t, sim.Machine(policy.Priority(), 2, 2), func() {
		middle := sim.Go("M", func() { uthread.Park(); log.Add("middle") }, uthread.WithPriority(1))
		sim.Go("H", func() { sim.Work(4) }, uthread.WithPriority(2))
		sim.Go("L", func() { sim.Work(2); middle.Unpark(); log.Add("low") })
	})
	assert.Equal(t, "middle low", log.String())
}

func TestThreadPickedStraightBackKeepsItsSimulatedCPU(t *testing.T) {
	var b *uthread.Thread
	assert.Equal(t, []string{"A", "BBBBBB"}, sim.Chart(t, sim.Machine(nil, 2, 2), func() {
		sim.Go("A", func() { sim.Work(1) })
		b = sim.Go("B", func() { sim.Work(6) })
	}))
	assert.Equal(t, uthread.Stats{Switches: 3}, b.Runtime().Stats())
}

func TestMaskedSimulatedThreadKeepsItsCPUUntilRestore(t *testing.T) {
	var log rig.OrderLog
	masked := func() {
		guard := timer.Mask()
		sim.Work(3)
		timer.Mask().Restore()
		sim.Work(2)
		log.Add("masked")
		guard.Restore()
		log.Add("restored")
		sim.Work(1)
	}
	assert.Equal(t, []string{"AAAAABA"}, sim.Chart(t, sim.Machine(nil, 1, 2), func() {
		sim.Go("A", masked)
		sim.Go("B", func() { log.Add("other"); sim.Work(1) })
	}))
	assert.Equal(t, []string{"AAAAAHA"}, sim.Chart(t, sim.Machine(policy.Priority(), 1, 100), func() {
		sim.Go("H", func() { sim.Sleep(1); log.Add("other"); sim.Work(1) }, uthread.WithPriority(1))
		sim.Go("A", masked)
	}))
	assert.Equal(t, "masked other restored masked other restored", log.String())

	assert.Equal(t, []string{"BHBB", "AAAAAA"}, sim.Chart(t, sim.Machine(policy.Priority(), 2, 100), func() {
		sim.Go("A", masked, uthread.WithPriority(-2))
		sim.Go("B", func() {
			uthread.Self().SetPriority(-1)
			sim.Go("H", func() { sim.Sleep(1); sim.Work(1) })
			sim.Work(3)
		}, uthread.WithPriority(-2))
	}), "the next lowest is displaced instead")
}

func TestSettingsChangeASimulatedSchedule(t *testing.T) {
	// A and B each need 6 ticks. After 1, A does something to itself or to B.
	run := func(p policy.Policy, change func(a, b *uthread.Thread), opts ...uthread.Option) string {
		return sim.Chart(t, sim.Machine(p, 1, 2), func() {
			var b atomic.Pointer[uthread.Thread]
			sim.Go("A", func() { sim.Work(1); change(uthread.Self(), b.Load()); sim.Work(5) }, opts...)
			b.Store(sim.Go("B", func() { sim.Work(6) }))
		})[0]
	}
	assert.Equal(t, "ABBBBBBAAAAA", run(policy.Priority(), func(_, b *uthread.Thread) { b.SetPriority(1) }))
	assert.Equal(t, "ABBBBBBAAAAA", run(policy.Priority(), func(a, _ *uthread.Thread) { a.SetPriority(-1) }))
	assert.Equal(t, "AAAAAABBBBBB", run(policy.Priority(), func(a, _ *uthread.Thread) { a.SetPriority(1) }))
	assert.Equal(t, "AAAAAABBBBBB", run(policy.Priority(), func(_, b *uthread.Thread) { b.SetPriority(1) }, uthread.Unpreemptible()))
	assert.Equal(t, "ABBBBBBAAAAA", run(policy.BSD(), func(a, _ *uthread.Thread) { a.SetNice(5) }))
	assert.Equal(t, "AAAAAABBBBBB", run(policy.FIFO(), func(a, _ *uthread.Thread) { a.SetQuantum(sim.Tick) }))
	for _, p := range []policy.Policy{policy.RoundRobin(), policy.Priority()} {
		assert.Equal(t, "AABBAABBAABB", run(p, func(_, b *uthread.Thread) {}))
		assert.Equal(t, "AABBBAABBBAA", run(p, func(_, b *uthread.Thread) { b.SetQuantum(3 * sim.Tick) }))
		assert.Equal(t, "AAAAAABBBBBB", run(p, func(a, _ *uthread.Thread) { a.SetPreemptible(false) }))
		assert.Equal(t, "AABBAABBAABB", run(p, func(a, _ *uthread.Thread) { a.SetPreemptible(true) }, uthread.Unpreemptible()))
		assert.Contains(t, run(p, func(a, _ *uthread.Thread) { a.SetQuantum(0) }, uthread.WithQuantum(uthread.NoPreemption)), "BA",
			"a slice with no end must not outlast the setting")
	}
}

func TestSimulationsRepeatExactly(t *testing.T) {
	program := func() {
		var mu sync2.Mutex
		ch := sync2.NewChan[int](1)
		ctx, cancel := context.WithCancel(context.Background())
		uthread.Go(func() { sim.Sleep(9); cancel() })
		for id := range 8 {
			uthread.Go(func() {
				for round := range 6 {
					uthread.Work(time.Duration(1+(id*7+round*3)%5) * sim.Tick / 2)
					if mu.LockTimeout(sim.Ticks(id)) || mu.LockContext(ctx) == nil {
						sim.Work(1)
						mu.Unlock()
					}
					if id%2 == 0 {
						ch.Send(id)
					} else {
						ch.Recv()
						uthread.Yield()
					}
				}
			}, uthread.WithPriority(id%3), uthread.WithNice(id))
		}
	}
	for name, p := range sim.Policies() {
		for _, cpus := range []int{1, 3, 64} {
			t.Run(fmt.Sprintf("%s,cpus=%d", name, cpus), func(t *testing.T) {
				first := sim.Record(t, sim.Machine(p, cpus, 1), program)
				require.Greater(t, len(first), 100)
				require.Equal(t, first, sim.Record(t, sim.Machine(p, cpus, 1), program))
			})
		}
	}
}

// periodicJobs starts a thread that does count jobs of the given length.
func periodicJobs(name string, p policy.Periodic, count int, length time.Duration) *uthread.Thread {
	return sim.Go(name, func() {
		for range count {
			uthread.Work(length)
			uthread.NextPeriod()
		}
	}, uthread.WithPeriod(p))
}

func TestEDFRefusesWhatDoesNotFitAndAdmitsItLater(t *testing.T) {
	for _, virtual := range []bool{true, false} {
		rig.Run(t, uthread.Config{Policy: policy.EDF(), CPUs: 1, Virtual: virtual}, func() {
			most := uthread.WithPeriod(policy.Periodic{Period: time.Hour, Budget: 40 * time.Minute, Hard: true})
			first := uthread.Go(uthread.Park, most)
			err := uthread.Go(func() { t.Error("a refused thread ran") }, most, uthread.WithName("greedy")).Join()
			assert.ErrorIs(t, err, policy.ErrRefused)
			assert.ErrorContains(t, err, `"greedy" was not admitted`)
			assert.ErrorContains(t, err, "density")
			first.Unpark()
			assert.NoError(t, first.Join())
			assert.NoError(t, uthread.Go(func() {}, most).Join())
		})
	}
}

func TestEDFHoldsAHardThreadToItsBudget(t *testing.T) {
	var hog, modest *uthread.Thread
	assert.Equal(t, []string{"HHMbbHHM..HHM"}, sim.Chart(t, sim.Machine(policy.EDF(), 1, 1), func() {
		hog = periodicJobs("H", policy.Periodic{Period: 5 * sim.Tick, Deadline: 4 * sim.Tick, Budget: 2 * sim.Tick, Hard: true}, 1, 6*sim.Tick)
		modest = periodicJobs("M", policy.Periodic{Period: 5 * sim.Tick, Budget: sim.Tick, Hard: true}, 3, sim.Tick)
		sim.Go("b", func() { sim.Work(2) })
	}))
	assert.Equal(t, 1, hog.Stats().Misses)
	assert.Zero(t, modest.Stats().Misses)
}

func TestEDFThrottlesInRealTime(t *testing.T) {
	const period = 5 * time.Millisecond
	for _, cpus := range []int{1, 2} {
		rig.Run(t, uthread.Config{Policy: policy.EDF(), CPUs: cpus, Quantum: uthread.NoPreemption}, func() {
			var stop atomic.Bool
			var laps atomic.Int64
			hog := uthread.Go(func() {
				for !stop.Load() {
					laps.Add(1)
				}
				uthread.Sleep(period)
				assert.False(t, uthread.NextPeriod())
			}, uthread.WithPeriod(policy.Periodic{Period: period, Budget: period / 5, Hard: true}))
			for range 3 { // it is held back, and let go again
				rig.SpinUntil(t, func() bool { return hog.State() == uthread.Runnable })
				seen := laps.Load()
				rig.Await(t, "its next period", func() bool { return laps.Load() > seen })
			}
			stop.Store(true)
			assert.NoError(t, hog.Join())
			assert.Equal(t, 1, hog.Stats().Misses)
		})
	}
}

func TestNextPeriodReportsAndCountsSoftMisses(t *testing.T) {
	var met []bool
	var soft *uthread.Thread
	assert.Equal(t, []string{"SSS.SSSSSSSSSS..S"}, sim.Chart(t, sim.Machine(policy.EDF(), 1, 1), func() {
		soft = sim.Go("S", func() {
			for _, length := range []int{3, 6, 3, 1, 1} {
				sim.Work(length)
				met = append(met, uthread.NextPeriod())
			}
		}, uthread.WithPeriod(policy.Periodic{Period: 4 * sim.Tick, Deadline: 3 * sim.Tick, Budget: sim.Tick}))
	}))
	assert.Equal(t, []bool{true, false, false, true, true}, met)
	assert.Equal(t, 2, soft.Stats().Misses)
}

// At 80 ms the waker's second slice ends, as does its eightieth under MLFQ.
func TestHigherThreadRunsAtOnceEvenAsASliceEnds(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		policy policy.Policy
		high   uthread.Option
	}{
		"BSD":      {policy.BSD(), uthread.WithNice(-20)},
		"MLFQ":     {policy.MLFQ([]time.Duration{ms, ms}, 0), uthread.Option{}},
		"Priority": {policy.Priority(), uthread.WithPriority(1)},
		"EDF":      {policy.EDF(), uthread.WithPeriod(policy.Periodic{Period: time.Hour, Budget: ms})},
	} {
		for _, work := range []time.Duration{79 * ms, 80 * ms, 81 * ms} {
			rig.Run(t, uthread.Config{Virtual: true, CPUs: 1, Policy: c.policy}, func() {
				var woken, created bool
				high := uthread.Go(func() { uthread.Park(); woken = true }, c.high)
				uthread.Yield()
				uthread.Work(work)
				high.Unpark()
				assert.True(t, rig.RacyLoad(&woken), "woken under %s after %v", name, work)
				assert.NoError(t, high.Join())

				uthread.Work(work)
				uthread.Go(func() { created = true }, c.high)
				assert.True(t, rig.RacyLoad(&created), "created under %s after %v", name, work)
			})
		}
	}
}

func TestHardJobThatIsDoneIsNotDisplacedIntoAMiss(t *testing.T) {
	for _, p := range []policy.Policy{policy.EDF(), policy.RateMonotonic()} {
		rig.Run(t, sim.Machine(p, 1, 1), func() {
			uthread.Go(func() {
				sim.Work(2)
				periodicJobs("H", policy.Periodic{Period: sim.Ticks(10), Budget: sim.Tick, Hard: true}, 1, sim.Tick)
				assert.True(t, uthread.NextPeriod())
			}, uthread.WithPeriod(policy.Periodic{Period: sim.Ticks(100), Deadline: sim.Ticks(50), Budget: sim.Ticks(2), Hard: true}))
		})
	}
}

func TestTextbookOrderHoldsForThreadsThatCodeCreates(t *testing.T) {
	textbook := func(boost int, quanta ...time.Duration) policy.Policy {
		return policy.TextbookMLFQ(quanta, []int{1, 1}[:len(quanta)], sim.Ticks(boost))
	}
	assert.Equal(t, []string{"ACB", "BAC"}, sim.Chart(t, sim.Machine(textbook(0, sim.Tick), 2, 1), func() {
		for _, name := range []string{"A", "B", "C"} {
			sim.Go(name, func() { sim.Work(2) })
		}
	}), "the CPUs choose in order, the creator's too")
	assert.Equal(t, []string{"ABAABACBA"}, sim.Chart(t, sim.Machine(textbook(4, sim.Tick, sim.Ticks(2)), 1, 1), func() {
		sim.Go("A", func() { sim.Work(3); sim.Go("C", func() { sim.Work(1) }); sim.Work(2) })
		sim.Go("B", func() { sim.Work(3) })
	}), "at 4 the slice ends, then comes the boost, and then C")
}
