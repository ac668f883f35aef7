package realtime_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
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

// An ownPolicy has only the two methods that a policy needs.
type ownPolicy []*policy.Task

func (p *ownPolicy) Ready(t *policy.Task, _ policy.Reason, _ time.Duration) { *p = append(*p, t) }

func (p *ownPolicy) Next(time.Duration) (t *policy.Task) {
	if len(*p) > 0 {
		t, *p = (*p)[0], (*p)[1:]
	}
	return t
}

// policyLoad has threads of every sort work, block, yield, time out and change their settings.
func policyLoad(t *testing.T, rounds int) {
	const workers = 12
	var mu sync2.Mutex
	var threads []*uthread.Thread
	count, ch := 0, sync2.NewChan[int](0)
	for id := range workers {
		opts := []uthread.Option{uthread.WithPriority(id % 4), uthread.WithNice(id), uthread.WithEstimate(time.Duration(id%3) * time.Millisecond)}
		if id < 4 {
			opts = append(opts, uthread.WithPeriod(policy.Periodic{Period: 2 * time.Millisecond, Budget: 500 * time.Microsecond, Hard: id < 2}))
		}
		threads = append(threads, uthread.Go(func() {
			for round := range rounds {
				if !mu.LockTimeout(50 * time.Microsecond) {
					mu.Lock()
				}
				seen := count
				uthread.Work(time.Duration(round%4) * 10 * time.Microsecond)
				count = seen + 1
				mu.Unlock()
				switch (round + id) % 8 {
				case 0:
					uthread.Sleep(30 * time.Microsecond)
				case 1:
					uthread.Self().SetPriority(round % 5)
				case 2:
					assert.NoError(t, uthread.Go(uthread.Yield, uthread.WithPriority(round%7)).Join())
				case 3:
					uthread.Work(150 * time.Microsecond)
				case 4:
					uthread.Blocking(func() {})
				case 5:
					uthread.Self().SetQuantum([]time.Duration{0, uthread.NoPreemption, time.Millisecond}[round%3])
				}
				if id%2 == 0 {
					ch.Send(id)
				} else {
					ch.Recv()
				}
			}
		}, opts...))
	}
	for _, thread := range threads {
		assert.NoError(t, thread.Join())
	}
	assert.Equal(t, workers*rounds, count)
}

func TestEveryPolicyCarriesALoadOnSeveralCPUs(t *testing.T) {
	for name, p := range sim.Policies() {
		for _, cpus := range []int{2, 4} {
			t.Run(fmt.Sprintf("%s,cpus=%d", name, cpus), func(t *testing.T) {
				rig.Run(t, uthread.Config{Policy: p, CPUs: cpus, Quantum: 100 * time.Microsecond}, func() {
					var running atomic.Int32
					rig.Team(t, cpus, func(int) { // no CPU is left idle
						running.Add(1)
						rig.SpinUntil(t, func() bool { return int(running.Load()) == cpus })
					}, uthread.Unpreemptible())
					policyLoad(t, 8+rig.Scale(30))
				})
			})
		}
	}
}

func TestTraceEventsAreConsistent(t *testing.T) {
	for name, cfg := range map[string]uthread.Config{
		"stealer": {}, "shared": {Policy: policy.Priority()}, "shared EDF": {Policy: policy.EDF()},
		"partition": {Policy: policy.EEVDF()}, "simulated partition": {Virtual: true, Policy: policy.EEVDF()},
		"simulation": {Virtual: true}, "simulation by priority": {Virtual: true, Policy: policy.Priority()},
	} {
		for _, cfg.CPUs = range []int{1, 3} {
			t.Run(fmt.Sprintf("%s,cpus=%d", name, cfg.CPUs), func(t *testing.T) {
				cfg.Quantum = 100 * time.Microsecond
				var r *uthread.Runtime
				counts := map[uthread.EventKind]uint64{}
				last, migrations := map[uint64]int{}, uint64(0)
				for _, e := range sim.Record(t, cfg, func() { r = uthread.Self().Runtime(); policyLoad(t, 8) }) {
					if counts[e.Kind]++; e.Kind == uthread.Ran {
						if cpu, ran := last[e.Thread]; ran && cpu != e.CPU {
							migrations++
						}
						last[e.Thread] = e.CPU
					}
				}
				assert.Equal(t, migrations, r.Stats().Migrations)
				assert.EqualValues(t, counts[uthread.Woken], r.WakeUps().Count)
				assert.Equal(t, r.Stats().Switches, counts[uthread.Ran])
				assert.Equal(t, r.Stats().Preemptions, counts[uthread.Preempted])
				assert.EqualValues(t, 1+12+12, counts[uthread.Ended])
			})
		}
	}
}

// An orderScript is a thread whose steps take no time to speak of.
type orderScript struct {
	Rank, Priority int // Rank differs from every other's
	Steps          []orderStep
}

type orderStep struct {
	Kind  string
	N     int
	Child *orderScript
}

func drawOrderScript(t *rapid.T, ranks *[]int, depth int) *orderScript {
	s := &orderScript{Rank: (*ranks)[0], Priority: rapid.IntRange(0, 2).Draw(t, "priority")}
	*ranks = (*ranks)[1:]
	for range 6 - depth {
		kinds := []string{"go", "join", "go locked", "yield", "lock", "set priority"}
		if depth == 2 || len(*ranks) == 0 {
			kinds = kinds[3:]
		}
		step := orderStep{Kind: rapid.SampledFrom(kinds).Draw(t, "step"), N: rapid.IntRange(0, 2).Draw(t, "n")}
		if step.Kind == "join" || strings.HasPrefix(step.Kind, "go") {
			step.Child = drawOrderScript(t, ranks, depth+1)
		}
		s.Steps = append(s.Steps, step)
	}
	return s
}

func (s *orderScript) start(t *testing.T, log *rig.OrderLog, mu *sync2.Mutex) *uthread.Thread {
	hours := time.Duration(1+s.Rank) * time.Hour
	return uthread.Go(func() {
		for _, step := range s.Steps {
			log.Add(strconv.Itoa(s.Rank))
			switch step.Kind {
			case "go":
				step.Child.start(t, log, mu)
			case "join":
				assert.NoError(t, step.Child.start(t, log, mu).Join())
			case "yield":
				uthread.Yield()
			case "set priority":
				uthread.Self().SetPriority(step.N)
			default:
				mu.Lock()
				if step.Child != nil {
					step.Child.start(t, log, mu)
				}
				uthread.Yield()
				log.Add("held")
				mu.Unlock()
			}
		}
	}, uthread.WithPriority(s.Priority), uthread.WithEstimate(hours), uthread.WithPeriod(policy.Periodic{Period: hours, Budget: time.Minute}))
}

// Estimates, deadlines and quanta are hours apart, so no delay of the machine's can change the order.
// The policies that rank by the time used are left out.
func TestRealTimeKeepsTheSimulatedOrder(t *testing.T) {
	rig.WithoutCollector(t)
	policies := sim.Policies()
	for _, name := range []string{"BSD", "Stride", "EEVDF"} {
		delete(policies, name)
	}
	policies["TextbookMLFQ"] = policy.TextbookMLFQ([]time.Duration{time.Hour}, []int{1}, 0)
	policies["MLFQ"] = policy.MLFQ([]time.Duration{time.Hour, time.Hour}, 0)
	for name, p := range policies {
		t.Run(name, func(t *testing.T) {
			sim.CheckSeeded(t, 40, func(rt *rapid.T) {
				ranks := rapid.Permutation([]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}).Draw(rt, "ranks")
				script := drawOrderScript(rt, &ranks, 0)
				run := func(virtual bool) string {
					var log rig.OrderLog
					require.NoError(rt, rig.Try(t, uthread.Config{Policy: p, CPUs: 1, Quantum: time.Hour, Virtual: virtual},
						func() { script.start(t, &log, new(sync2.Mutex)) }))
					return log.String()
				}
				require.Equal(rt, run(true), run(false))
			})
		})
	}
}

func TestHigherPriorityPreemptsAtOnce(t *testing.T) {
	rig.WithoutCollector(t)
	for _, virtual := range []bool{false, true} {
		var log rig.OrderLog
		rig.Run(t, uthread.Config{Policy: policy.Priority(), CPUs: 1, Quantum: uthread.NoPreemption, Virtual: virtual}, func() {
			low := uthread.Go(func() { log.Add("raised") }, uthread.WithPriority(-1))
			uthread.Go(func() { log.Add("lowered") }, uthread.WithPriority(-1))
			high := uthread.Go(func() { log.Add("created"); uthread.Park(); log.Add("woken") }, uthread.WithPriority(1))
			log.Add("1")
			high.Unpark()
			log.Add("2")
			low.SetPriority(1)
			log.Add("3")
			uthread.Self().SetPriority(-2)
			log.Add("4")
		})
		assert.Equal(t, "created 1 woken 2 raised 3 lowered 4", log.String())
	}
}

func TestHigherPriorityPreemptsTheLowestOnAnotherCPU(t *testing.T) {
	rig.WithoutCollector(t)
	for name, start := range map[string]func(fn func()){
		"created": func(fn func()) { uthread.Go(fn, uthread.WithPriority(5)) },
		"raised":  func(fn func()) { uthread.Go(fn, uthread.WithPriority(-1)).SetPriority(5) },
		"sleeper": func(fn func()) { uthread.Go(func() { uthread.Sleep(time.Millisecond); fn() }, uthread.WithPriority(5)) },
		"woken from outside": func(fn func()) {
			thread := uthread.Go(func() { uthread.Park(); fn() }, uthread.WithPriority(5))
			go func() {
				rig.Await(t, "it parks", func() bool { return thread.State() == uthread.Blocked })
				thread.Unpark()
			}()
		},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, uthread.Config{Policy: policy.Priority(), CPUs: 3, Quantum: uthread.NoPreemption}, func() {
				uthread.Self().SetPriority(9)
				var done atomic.Bool
				spin := func() { rig.SpinUntil(t, done.Load) }
				middle, low := uthread.Go(spin, uthread.WithPriority(2)), uthread.Go(spin, uthread.WithPriority(1))
				rig.SpinUntil(t, func() bool { return middle.State() == uthread.Running && low.State() == uthread.Running })
				start(func() {
					assert.Equal(t, uthread.Runnable, low.State())
					assert.Equal(t, uthread.Running, middle.State())
					done.Store(true)
				})
				spin()
			})
		})
	}
}

func TestSettingsTakeEffectOnARunningThread(t *testing.T) {
	rig.WithoutCollector(t)
	type setting struct {
		keep    uthread.Option
		release func(*uthread.Thread)
	}
	for name, p := range map[string]policy.Policy{"RoundRobin": nil, "Priority": policy.Priority(), "BSD": policy.BSD(), "own": new(ownPolicy)} {
		for what, s := range map[string]setting{
			"quantum":     {uthread.WithQuantum(uthread.NoPreemption), func(t *uthread.Thread) { t.SetQuantum(200 * time.Microsecond) }},
			"preemptible": {uthread.Unpreemptible(), func(t *uthread.Thread) { t.SetPreemptible(true) }},
		} {
			for _, outside := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s,%s,outside=%v", name, what, outside), func(t *testing.T) {
					rig.Run(t, uthread.Config{Policy: p, CPUs: 1, Quantum: 100 * time.Microsecond}, func() {
						uthread.Go(func() {
							var ran atomic.Bool
							uthread.Go(func() { ran.Store(true) }, uthread.WithNice(-20))
							uthread.Work(3 * time.Millisecond)
							assert.False(t, ran.Load(), "it was preempted")
							if outside {
								go s.release(uthread.Self())
							} else {
								s.release(uthread.Self())
							}
							rig.SpinUntil(t, ran.Load)
						}, s.keep, uthread.WithNice(-20))
					})
				})
			}
		}
	}
}

func TestRunningThreadCanMakeItselfUnpreemptible(t *testing.T) {
	rig.WithoutCollector(t)
	for _, p := range []policy.Policy{nil, policy.Priority()} {
		rig.Run(t, uthread.Config{Policy: p, CPUs: 1, Quantum: 100 * time.Microsecond}, func() {
			var laps atomic.Int64
			uthread.Go(func() {
				for {
					laps.Add(1)
				}
			}, uthread.Daemon())
			rig.SpinUntil(t, func() bool { return laps.Load() > 0 })
			uthread.Self().SetPreemptible(false)
			seen := laps.Load()
			uthread.Work(3 * time.Millisecond)
			assert.Equal(t, seen, laps.Load())
		})
	}
}

func TestAccountIsClosedWhenAThreadEnds(t *testing.T) {
	for _, p := range []policy.Policy{nil, policy.FIFO()} {
		var last *uthread.Thread
		rig.Run(t, uthread.Config{Policy: p, CPUs: 2}, func() { last = uthread.Self(); uthread.Work(time.Millisecond) })
		stats := last.Stats()
		assert.GreaterOrEqual(t, stats.CPUTime, time.Millisecond)
		assert.Equal(t, stats, last.Stats())
	}
}

func TestIdleRuntimesTakeNoSignals(t *testing.T) {
	const cpus = 2
	var runtimes []*uthread.Runtime
	for _, p := range sim.Policies() {
		r, err := uthread.Start(uthread.Config{Policy: p, CPUs: cpus, Quantum: 100 * time.Microsecond})
		require.NoError(t, err)
		sleeper := r.Go(func() { uthread.Sleep(time.Hour) }, uthread.Daemon())
		require.NoError(t, r.Go(func() { rig.Team(t, 3, func(int) { uthread.Work(time.Millisecond) }) }).Join())
		rig.Await(t, "it sleeps", func() bool { return sleeper.State() == uthread.Blocked })
		runtimes = append(runtimes, r)
	}
	signals := func() (total uint64) {
		for _, r := range runtimes {
			total += r.Stats().Signals
		}
		return total
	}
	// A CPU takes ticks until it has gone idle, which nothing outside can see. Any periodic tick would keep this false.
	rig.Await(t, "the signals stop", func() bool {
		before := signals()
		time.Sleep(300 * time.Millisecond)
		return signals() == before
	})
	for _, r := range runtimes {
		assert.NoError(t, r.Stop(context.Background()))
	}
}
