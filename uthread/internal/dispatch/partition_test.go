package dispatch_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A local is round robin with a queue for each CPU, and no more. It panics if it gets two calls at once, or one that is not for it.
type local struct {
	cpu     int
	loads   policy.Loads
	waiting []*policy.Task
	inside  atomic.Bool
	onReady func(cpu int, t *policy.Task, why policy.Reason)
}

func (p *local) Queue(cpu int, loads policy.Loads) policy.Policy {
	return &local{cpu: cpu, loads: loads, onReady: p.onReady}
}

func (p *local) enter() (leave func()) {
	if p.inside.Swap(true) {
		panic("two calls at once")
	}
	return func() { p.inside.Store(false) }
}

func (p *local) Ready(t *policy.Task, why policy.Reason, _ time.Duration) {
	defer p.enter()()
	t.Data = p.cpu
	if p.waiting = append(p.waiting, t); p.onReady != nil {
		p.onReady(p.cpu, t, why)
	}
}

func (p *local) Changed(t *policy.Task, _ time.Duration) {
	defer p.enter()()
	if t.Data != p.cpu {
		panic("told of another queue's task")
	}
}

func (p *local) Next(time.Duration) *policy.Task { return p.take(p.cpu) }

func (p *local) take(cpu int) *policy.Task {
	defer p.enter()()
	i := slices.IndexFunc(p.waiting, func(t *policy.Task) bool { return t.Affinity.Allows(cpu) })
	if i < 0 {
		return nil
	}
	t := p.waiting[i]
	p.waiting = slices.Delete(p.waiting, i, i+1)
	return t
}

// A mover is a local that places tasks as it is told, and takes them from any other CPU.
type mover struct {
	*local
	place   func(t *policy.Task, queue, by int) int
	restive bool // it takes them even when it has its own
	fault   string
}

func (p *mover) Queue(cpu int, loads policy.Loads) policy.Policy {
	switch q := *p; p.fault {
	case "no queue":
		return nil
	case "one queue":
		return p
	case "Queue":
		panic("broken Queue")
	default:
		q.local = p.local.Queue(cpu, loads).(*local)
		return &q
	}
}

func (p *mover) Place(t *policy.Task, by int, _ time.Duration) int {
	defer p.enter()()
	return p.place(t, p.cpu, by)
}

func (p *mover) Donors(time.Duration) (cpus []int) {
	defer p.enter()()
	switch p.fault {
	case "bad donor":
		return []int{9}
	case "Donors":
		panic("broken Donors")
	}
	for cpu := range p.loads.CPUs() {
		if p.restive || p.loads.Of(p.cpu).Tasks == 0 {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

func (p *mover) Donate(cpu int, _ time.Duration) *policy.Task {
	switch p.fault {
	case "gives a stranger":
		return &policy.Task{ID: 99}
	case "gives a pinned one":
		return p.take(p.cpu)
	case "Donate":
		panic("broken Donate")
	}
	return p.take(cpu)
}

func onFirst(*policy.Task, int, int) int { return 0 }

func workers(names string, ticks int, opts ...uthread.Option) (threads []*uthread.Thread) {
	for _, name := range strings.Split(names, "") {
		threads = append(threads, sim.Go(name, func() { sim.Work(ticks) }, opts...))
	}
	return threads
}

func TestThreadsStayWhereTheyArePlacedUnlessBalanced(t *testing.T) {
	assert.Equal(t, []string{"BBDDBD", "AACCAC"}, sim.Chart(t, sim.Machine(new(local), 2, 2), func() { workers("ABCD", 3) }),
		"each goes to the CPU with the fewest, and the creator's wins a tie")

	var told []string
	p := &mover{local: &local{onReady: func(cpu int, t *policy.Task, why policy.Reason) {
		if why == policy.Migrated {
			told = append(told, fmt.Sprint(t.Name, t.LastCPU, cpu))
		}
	}}, place: onFirst}
	var r *uthread.Runtime
	assert.Equal(t, []string{"AACCAA", "BBBBCC"}, sim.Chart(t, sim.Machine(p, 2, 2), func() { r = uthread.Self().Runtime(); workers("ABC", 4) }))
	assert.Equal(t, []string{"B-1 1", "C0 1"}, told)
	assert.Equal(t, [2]uint64{2, 1}, [2]uint64{r.Stats().Steals, r.Stats().Migrations})
}

func TestThreadIsDonatedAsItYields(t *testing.T) {
	p := &mover{local: new(local), restive: true, place: func(t *policy.Task, _, _ int) int { return t.Priority }}
	assert.Equal(t, []string{"AA", "BBAB"}, sim.Chart(t, sim.Machine(p, 2, 2), func() {
		workers("B", 3, uthread.WithPriority(1), uthread.WithAffinity(1))
		sim.Go("A", func() { sim.Work(2); uthread.Yield(); sim.Work(1) })
	}))
}

func TestPlaceIsToldOfTheWakerAndTheLastCPU(t *testing.T) {
	var told []string
	p := &mover{local: new(local), place: func(t *policy.Task, queue, by int) int {
		told = append(told, fmt.Sprintf("%s: last %d, queue %d, by %d", t.Name, t.LastCPU, queue, by))
		return len(told) % 3
	}}
	sim.Record(t, sim.Machine(p, 3, 2), func() {
		child := sim.Go("A", func() { uthread.Park(); sim.Sleep(1) })
		sim.Work(1)
		child.Unpark()
	})
	assert.Equal(t, []string{"main: last -1, queue 0, by -1", "A: last -1, queue 1, by 1", "A: last 2, queue 2, by 1", "A: last 0, queue 0, by -1"}, told)
}

func eachClock(t *testing.T, cpus int, body func(t *testing.T, cfg uthread.Config)) {
	for _, virtual := range []bool{true, false} {
		t.Run(fmt.Sprint("virtual=", virtual), func(t *testing.T) {
			body(t, uthread.Config{CPUs: cpus, Virtual: virtual, Quantum: 100 * time.Microsecond})
		})
	}
}

// Every wake-up and tick moves a thread, while others change its settings and read its account.
func TestRestivePolicyLosesNothing(t *testing.T) {
	eachClock(t, 3, func(t *testing.T, cfg uthread.Config) {
		var turn atomic.Int64
		var loads policy.Loads
		p := &mover{local: new(local), restive: true, place: func(*policy.Task, int, int) int { return int(turn.Add(1) % 3) }}
		cfg.Policy = partitioner(func(cpu int, l policy.Loads) policy.Policy { loads = l; return p.Queue(cpu, l) })
		var mu sync2.Mutex
		rounds, count := 50+rig.Scale(1000), 0
		rig.Run(t, cfg, func() {
			var all [8]atomic.Pointer[uthread.Thread]
			rig.Team(t, len(all), func(id int) {
				all[id].Store(uthread.Self())
				for round := range rounds {
					mu.Lock()
					count++
					mu.Unlock()
					if other := all[(id+round)%len(all)].Load(); other != nil {
						other.SetNice(round % 20)
						assert.GreaterOrEqual(t, other.Stats().CPUTime, time.Duration(0))
					}
					switch round % 4 {
					case 0:
						uthread.Sleep(20 * time.Microsecond)
					case 1:
						uthread.Work(40 * time.Microsecond)
					case 2:
						assert.NoError(t, uthread.Go(uthread.Yield).Join())
					}
				}
			})
			assert.Positive(t, rig.Stats().Migrations)
		})
		assert.Equal(t, 8*rounds, count)
		for cpu := range loads.CPUs() {
			assert.Zero(t, loads.Of(cpu))
		}
	})
}

type partitioner func(cpu int, loads policy.Loads) policy.Policy

func (fn partitioner) Queue(cpu int, loads policy.Loads) policy.Policy { return fn(cpu, loads) }
func (partitioner) Ready(*policy.Task, policy.Reason, time.Duration)   {}
func (partitioner) Next(time.Duration) *policy.Task                    { return nil }

// Each CPU's queue waits, in the middle of a call, until the other's is in one too.
func TestQueuesInRealTimeShareNoLock(t *testing.T) {
	rig.WithoutCollector(t)
	var inside atomic.Int32
	var met atomic.Bool
	p := &local{onReady: func(_ int, _ *policy.Task, why policy.Reason) {
		if why == policy.Yielded {
			inside.Add(1)
			defer inside.Add(-1)
			for deadline := time.Now().Add(20 * time.Second); !met.Load() && time.Now().Before(deadline); runtime.Gosched() {
				met.CompareAndSwap(false, inside.Load() == 2)
			}
		}
	}}
	rig.Run(t, uthread.Config{CPUs: 2, Policy: p, Quantum: uthread.NoPreemption, Warn: func(error) {}}, func() {
		for cpu := range 2 {
			uthread.Go(uthread.Yield, uthread.WithAffinity(cpu))
		}
	})
	assert.True(t, met.Load())
}

// There are no ticks, and the idle CPU has had time to fall asleep.
func TestIdleCPUInRealTimeComesForAWaitingThread(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Policy: &mover{local: new(local), place: onFirst}, Quantum: uthread.NoPreemption}, func() {
		for range 5 {
			var ran atomic.Bool
			uthread.Sleep(2 * time.Millisecond)
			child := uthread.Go(func() { uthread.Sleep(2 * time.Millisecond); ran.Store(true) })
			rig.SpinUntil(t, ran.Load)
			require.NoError(t, child.Join())
		}
	})
}

// Neither CPU is ever idle, and the second has only one thread of its own.
func TestBusyCPUInRealTimeBalancesAtItsTicks(t *testing.T) {
	p := &mover{local: new(local), restive: true, place: func(t *policy.Task, _, _ int) int { return t.Priority }}
	rig.Run(t, uthread.Config{CPUs: 2, Policy: p}, func() {
		var started, ran atomic.Bool
		uthread.Self().SetPreemptible(false)
		uthread.Go(func() { started.Store(true); rig.SpinForEver() }, uthread.WithPriority(1), uthread.WithAffinity(1), uthread.Daemon())
		rig.SpinUntil(t, started.Load)
		uthread.Sleep(time.Microsecond) // which brings this thread back to CPU 0, if it has been taken
		uthread.Go(func() { ran.Store(true) })
		rig.SpinUntil(t, ran.Load)
	})
}

func TestFaultyPartitionGivesAClearError(t *testing.T) {
	for fault, message := range map[string]string{
		"no queue":           "Queue returned no policy for CPU 0",
		"one queue":          "the same policy for CPUs 0 and 1",
		"Queue":              "panicked in Queue: broken Queue",
		"bad place":          "Place returned CPU 2, but they are numbered from 0 to 1",
		"barred place":       `Place put thread 2 "A" on CPU 1, but its affinity is 0`,
		"Place":              "panicked: broken Place",
		"bad donor":          "Donors returned CPU 9",
		"Donors":             "panicked: broken Donors",
		"Donate":             "panicked: broken Donate",
		"gives a stranger":   "Donate returned a Task (ID 99) that is not runnable",
		"gives a pinned one": `on CPU 1, but its affinity is 0`,
	} {
		t.Run(fault, func(t *testing.T) {
			eachClock(t, 2, func(t *testing.T, cfg uthread.Config) {
				cfg.Warn = func(error) {}
				cfg.Policy = &mover{local: new(local), fault: fault, place: func(t *policy.Task, _, _ int) int {
					if fault == "Place" {
						panic("broken Place")
					}
					return map[string]int{"bad place": 2, "barred place": int(t.ID) - 1}[fault]
				}}
				assert.ErrorContains(t, rig.Try(t, cfg, func() { workers("AB", 20_000, uthread.WithAffinity(0)) }), message)
			})
		})
	}
}

func TestEEVDFSharesSeveralCPUs(t *testing.T) {
	for name, c := range map[string]struct {
		cpus              int
		weights, percents []int
	}{
		"one heavy and two light": {2, []int{1, 1, 2}, []int{50, 50, 100}},
		"three on two":            {2, []int{5, 5, 5}, []int{67, 67, 67}},
		"many":                    {2, slices.Repeat([]int{3}, 10), slices.Repeat([]int{20}, 10)},
		"nearly equal":            {2, []int{1024, 1024, 1025}, []int{67, 67, 67}},
		"five on four":            {4, slices.Repeat([]int{1024}, 5), slices.Repeat([]int{80}, 5)},
	} {
		rig.Run(t, sim.Machine(policy.EEVDF(), c.cpus, 1), func() {
			var threads []*uthread.Thread
			for _, w := range c.weights {
				threads = append(threads, workers("W", 1e6, uthread.WithWeight(w), uthread.Daemon())...)
			}
			for range 1000 { // a visitor must not upset that
				sim.Sleep(3)
			}
			for i, thread := range threads {
				assert.InDelta(t, c.percents[i], float64(thread.Stats().CPUTime)/float64(sim.Ticks(30)), 5, "%s: thread %d", name, i)
			}
		})
	}
}

func TestForkingAndJoiningStarvesNobody(t *testing.T) {
	for _, p := range []policy.Policy{policy.Stride(), policy.EEVDF(), policy.Lottery(1)} {
		rig.Run(t, sim.Machine(p, 1, 10), func() {
			spinner := workers("S", 1e6, uthread.Daemon())[0]
			for sim.Now() < 2000 {
				require.NoError(t, workers("C", 1)[0].Join())
			}
			assert.Greater(t, spinner.Stats().CPUTime, sim.Ticks(900), "%T", p)
		})
	}
}

func TestEEVDFFindsAThreadForAnIdleCPUBehindPinnedOnes(t *testing.T) {
	rig.Run(t, sim.Machine(policy.EEVDF(), 2, 10), func() {
		uthread.Self().SetPreemptible(false)
		workers(strings.Repeat("P", 100), 10, uthread.WithAffinity(0))
		workers("H", 1, uthread.WithAffinity(1), uthread.WithWeight(policy.MaxWeight))
		uthread.Go(func() { assert.Equal(t, 1, sim.Now()) })
	})
}

func TestEEVDFWakesAThreadWhereItWasUnlessAnotherCPUIsIdle(t *testing.T) {
	// S first runs on CPU 1, and the others start while it sleeps.
	chart := func(busy ...int) []string {
		return sim.Chart(t, sim.Machine(policy.EEVDF(), 2, 4), func() {
			sim.Go("S", func() { sim.Work(1); sim.Sleep(2); sim.Work(1) })
			sim.Sleep(2)
			for _, cpu := range busy {
				workers("AB"[cpu:cpu+1], 4-cpu, uthread.WithAffinity(cpu), uthread.WithWeight(1+1023*cpu))
			}
		})
	}
	assert.Equal(t, []string{"", "S..S"}, chart())
	assert.Equal(t, []string{"...S", "S.BBB"}, chart(1))
	assert.Equal(t, []string{"..AAAA", "S.BBBS"}, chart(0, 1))
}
