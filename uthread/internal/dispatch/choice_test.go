package dispatch_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A picker has one queue, and gives a CPU the first task that suits it.
type picker struct {
	suits   func(t *policy.Task, cpu int) bool
	waiting []*policy.Task
}

func (p *picker) Ready(t *policy.Task, _ policy.Reason, _ time.Duration) {
	p.waiting = append(p.waiting, t)
}

func (*picker) Next(time.Duration) *policy.Task { panic("Next") }

func (p *picker) NextOn(cpu int, _ time.Duration) *policy.Task {
	i := slices.IndexFunc(p.waiting, func(t *policy.Task) bool { return p.suits(t, cpu) })
	if i < 0 {
		return nil
	}
	t := p.waiting[i]
	p.waiting = slices.Delete(p.waiting, i, i+1)
	return t
}

func allowed(t *policy.Task, cpu int) bool { return t.Affinity.Allows(cpu) }

func TestPickerKnowsWhichCPUAsks(t *testing.T) {
	sticky := &picker{suits: func(t *policy.Task, cpu int) bool { return t.LastCPU < 0 || t.LastCPU == cpu }}
	assert.Equal(t, []string{"ACACAC", "BBB"}, sim.Chart(t, sim.Machine(sticky, 2, 1), func() { workers("ABC", 3) }))
}

// At each yield the thread suits only the next CPU, which is idle.
func TestIdleCPUAsksAPickerAgain(t *testing.T) {
	eachClock(t, 3, func(t *testing.T, cfg uthread.Config) {
		cfg.Policy = &picker{suits: func(t *policy.Task, cpu int) bool { return cpu == (t.LastCPU+1)%3 }}
		rig.Run(t, cfg, func() {
			for range 100 {
				uthread.Yield()
			}
			assert.GreaterOrEqual(t, uthread.Self().Stats().Migrations, 100)
		})
	})
}

func TestFaultsOfChoiceGiveClearErrors(t *testing.T) {
	eachClock(t, 2, func(t *testing.T, cfg uthread.Config) {
		for message, p := range map[string]policy.Policy{
			"holds 1 runnable": &picker{suits: func(t *policy.Task, _ int) bool { return t.Name != "A" }},
			`NextOn put thread 2 "A" on CPU 0, but its affinity is 1`: &picker{suits: func(_ *policy.Task, cpu int) bool { return cpu == 0 }},
			"it has an affinity, but the Policy does not know":        &faultyPolicy{},
		} {
			cfg.Policy, cfg.Warn = p, func(error) {}
			assert.ErrorContains(t, rig.Try(t, cfg, func() { workers("A", 1, uthread.WithAffinity(1)); workers("B", 1) }), message)
		}
		cfg.Policy = nil
		assert.ErrorContains(t, rig.Try(t, cfg, func() { workers("A", 1, uthread.WithAffinity(0, 2)) }), "names CPU 2, but the runtime's are numbered from 0 to 1")
		assert.ErrorContains(t, rig.Try(t, cfg, func() { workers("A", 1, uthread.WithWeight(0)) }), "a weight of 0")
	})
}

func withAffinity() map[string]policy.Policy {
	all := sim.Policies()
	all["picker"], all["local"] = &picker{suits: allowed}, new(local)
	return all
}

var affinities = [][]int{{0}, {2}, {2}, {1, 2}, {0, 2}, nil, nil, nil}

// roam has threads with each of affinities get a CPU in every way that there is. check is called after each.
func roam(t *testing.T, rounds int, check func(id int)) {
	var mu sync2.Mutex
	var threads []*uthread.Thread
	for id, cpus := range affinities {
		threads = append(threads, sim.Go(fmt.Sprint(id), func() {
			for round := range rounds {
				switch (round + id) % 6 {
				case 0:
					uthread.Sleep(50 * time.Microsecond)
				case 1:
					uthread.Yield()
				case 2:
					uthread.Blocking(func() {})
				case 3:
					uthread.Work(300 * time.Microsecond)
				default:
					mu.Lock()
					uthread.Work(20 * time.Microsecond)
					mu.Unlock()
				}
				check(id)
			}
		}, uthread.WithAffinity(cpus...), uthread.WithPriority(id%3)))
	}
	for _, thread := range threads {
		assert.NoError(t, thread.Join())
	}
}

func TestAffinityHoldsUnderEveryPolicy(t *testing.T) {
	for name, p := range withAffinity() {
		t.Run(name, func(t *testing.T) {
			eachClock(t, 3, func(t *testing.T, cfg uthread.Config) {
				cfg.Policy = p
				for _, e := range sim.Record(t, cfg, func() { roam(t, 18, func(int) {}) }) {
					if e.Kind == uthread.Ran && e.Name != "main" {
						require.True(t, policy.OnCPUs(affinities[e.Name[0]-'0']...).Allows(e.CPU), "%+v", e)
					}
				}
				if cfg.Virtual {
					return
				}
				rig.Run(t, cfg, func() { // with no tracer there are direct switches
					roam(t, 30, func(id int) {
						cpu := ownCPU()
						assert.True(t, policy.OnCPUs(affinities[id]...).Allows(cpu), "thread %d is on CPU %d", id, cpu)
					})
				})
			})
		})
	}
}

// There are no slices, and the free thread is queued among pinned ones that cannot run.
func TestPinnedThreadsHoldUpNobodyElse(t *testing.T) {
	for name, p := range withAffinity() {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, uthread.Config{CPUs: 2, Policy: p, Quantum: uthread.NoPreemption}, func() {
				uthread.Go(func() {
					var ran atomic.Bool
					workers("AB", 0, uthread.WithAffinity(0))
					uthread.Go(func() { ran.Store(true) })
					workers("CD", 0, uthread.WithAffinity(0))
					rig.SpinUntil(t, ran.Load)
				}, uthread.WithAffinity(0), uthread.Unpreemptible())
			})
		})
	}
}

func TestPinnedThreadsShareTheirCPUByWeight(t *testing.T) {
	for _, name := range []string{"Lottery", "Stride", "EEVDF"} {
		rig.Run(t, sim.Machine(sim.Policies()[name], 2, 1), func() {
			workers("A", 1e6, uthread.WithAffinity(1), uthread.WithWeight(1), uthread.Daemon())
			workers("C", 1e6, uthread.WithAffinity(0), uthread.WithWeight(9), uthread.Daemon())
			heavy := workers("B", 1e6, uthread.WithAffinity(1), uthread.WithWeight(3), uthread.Daemon())[0]
			sim.Sleep(4000)
			assert.InEpsilon(t, float64(sim.Ticks(3000)), float64(heavy.Stats().CPUTime), 0.03, name)
		})
	}
}

// The other CPU's pass runs twice as fast.
func TestPinnedSleeperIsNotHeldToAnotherCPUsPace(t *testing.T) {
	for _, name := range []string{"Lottery", "Stride", "EEVDF"} {
		rig.Run(t, sim.Machine(sim.Policies()[name], 2, 1), func() {
			workers("AB", 1e6, uthread.WithAffinity(0), uthread.Daemon())
			workers("C", 1e6, uthread.WithAffinity(1), uthread.Daemon())
			uthread.Go(func() { sim.Sleep(1000); assert.Less(t, sim.Now(), 1030, name) }, uthread.WithAffinity(0))
		})
	}
}

// The first idle CPU to come looking may not take either thread.
func TestTheRightIdleCPUIsWoken(t *testing.T) {
	for _, p := range []policy.Policy{policy.RoundRobin(), &mover{local: new(local), place: onFirst}} {
		rig.Run(t, uthread.Config{CPUs: 3, Policy: p, Quantum: 100 * time.Microsecond}, func() {
			uthread.Go(func() {
				var moved atomic.Bool
				uthread.Work(5 * time.Millisecond) // so that the others are asleep
				rig.Team(t, 2, func(int) { spinUntilOneIsOn(t, 2, &moved) }, uthread.WithAffinity(0, 2))
			}, uthread.WithAffinity(0))
		})
	}
}

func spinUntilOneIsOn(t *testing.T, cpu int, moved *atomic.Bool) {
	rig.SpinUntil(t, func() bool { moved.CompareAndSwap(false, ownCPU() == cpu); return moved.Load() })
}

// CPU 1 never idles, so it takes over from CPU 0 when that is stuck.
func TestTakingOverLeavesPinnedThreads(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		var busy, ran atomic.Bool
		uthread.Go(func() {
			for busy.Store(true); ; {
				uthread.Yield()
			}
		}, uthread.WithAffinity(1), uthread.Daemon())
		uthread.Go(func() {
			rig.SpinUntil(t, busy.Load)
			uthread.Self().SetPreemptible(false)
			uthread.Go(func() { assert.Zero(t, ownCPU()) }, uthread.WithAffinity(0))
			uthread.Go(func() { ran.Store(true) })
			rig.SpinUntil(t, ran.Load)
		}, uthread.WithAffinity(0))
	})
}

// The thread is sent to CPU 0 while both are busy. That one is masked, and the other soon is idle.
func TestPinnedThreadIsNotLeftWithAMaskedCPU(t *testing.T) {
	r := rig.Start(t, uthread.Config{CPUs: 3, Warn: func(error) {}}) // with two, the affinity would allow them all
	var busy atomic.Int32
	var sent, ran atomic.Bool
	for cpu, until := range []*atomic.Bool{&ran, &sent} {
		r.Go(func() {
			defer timer.Mask().Restore()
			busy.Add(1)
			for deadline := time.Now().Add(20 * time.Second); !until.Load() && time.Now().Before(deadline); {
				runtime.Gosched()
			}
			assert.True(t, until.Load())
		}, uthread.WithAffinity(cpu))
	}
	rig.Await(t, "both are busy", func() bool { return busy.Load() == 2 })
	r.Go(func() { ran.Store(true) }, uthread.WithAffinity(0, 1))
	sent.Store(true)
	require.NoError(t, r.Stop(context.Background()))
}

// Every CPU is busy, and the lightest is one that the waiting threads may not use.
func TestBalancingLooksForACPUThatWillDo(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 3}, func() {
		var busy atomic.Int32
		var moved atomic.Bool
		for _, cpu := range []int{1, 2} {
			uthread.Go(func() { busy.Add(1); rig.SpinForEver() }, uthread.WithAffinity(cpu), uthread.Daemon())
		}
		uthread.Go(func() {
			rig.SpinUntil(t, func() bool { return busy.Load() == 2 })
			rig.Team(t, 6, func(int) { spinUntilOneIsOn(t, 2, &moved) }, uthread.WithAffinity(0, 2))
		}, uthread.WithAffinity(0))
	})
}

func ownCPU() int {
	self := core.Current()
	self.EnterScheduler()
	defer self.LeaveScheduler()
	return self.CPU().Index
}

// At the end of every instant, no thread waits while a CPU that it may use is idle or runs a lower one.
func TestPriorityHoldsWithinAffinities(t *testing.T) {
	sim.CheckSeeded(t, 300, func(rt *rapid.T) {
		const cpus = 3
		type job struct{ At, Work, Priority, Mask int }
		jobs := rapid.SliceOfN(rapid.Custom(func(rt *rapid.T) job {
			upTo := func(least, most int) int { return rapid.IntRange(least, most).Draw(rt, "n") }
			return job{upTo(1, 8), upTo(1, 8), upTo(0, 4), upTo(1, 1<<cpus-1)}
		}), 3, 9).Draw(rt, "jobs")
		events := sim.Record(t, sim.Machine(policy.Priority(), cpus, 2), func() {
			for _, j := range jobs {
				on := slices.DeleteFunc([]int{0, 1, 2}, func(cpu int) bool { return j.Mask>>cpu&1 == 0 })
				uthread.Go(func() { sim.Sleep(j.At); sim.Work(j.Work) }, uthread.WithPriority(j.Priority), uthread.WithAffinity(on...))
			}
		})
		waiting, running := map[uint64]job{}, map[int]job{}
		for i, e := range events {
			if e.Thread > 1 {
				switch j := jobs[e.Thread-2]; e.Kind {
				case uthread.Ran:
					delete(waiting, e.Thread)
					running[e.CPU] = j
				case uthread.Waited, uthread.Ended:
					delete(running, e.CPU)
				case uthread.Preempted:
					delete(running, e.CPU)
					fallthrough
				default:
					waiting[e.Thread] = j
				}
			}
			for cpu := 0; cpu < cpus && i+1 < len(events) && events[i+1].Time > e.Time; cpu++ {
				for _, j := range waiting {
					holder, busy := running[cpu]
					require.True(rt, j.Mask>>cpu&1 == 0 || busy && holder.Priority >= j.Priority, "at %v, %+v waits for CPU %d", e.Time, j, cpu)
				}
			}
		}
	})
}

// P displaces L, H displaces M, and M then displaces P: more moves than there are CPUs.
func TestDisplacementsRunTheirCourse(t *testing.T) {
	assert.Equal(t, []string{".LLMPL", "..MH"}, sim.Chart(t, sim.Machine(policy.Priority(), 2, 9), func() {
		for i, cpus := range [][]int{{0}, {0}, nil, {1}} {
			sim.Go("LPMH"[i:i+1], func() { sim.Sleep([]int{1, 3, 2, 3}[i]); sim.Work([]int{3, 1, 2, 1}[i]) }, uthread.WithPriority(i), uthread.WithAffinity(cpus...))
		}
	}))
}

// The high thread's CPU is busy, and the other is idle.
func TestPinnedThreadDisplacesInRealTime(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Policy: policy.Priority(), Quantum: uthread.NoPreemption}, func() {
		uthread.Go(func() {
			var ran atomic.Bool
			uthread.Go(func() { uthread.Sleep(time.Millisecond); ran.Store(true) }, uthread.WithAffinity(1), uthread.WithPriority(1))
			rig.SpinUntil(t, ran.Load)
		}, uthread.WithAffinity(1))
	})
}
