package policy_test

import (
	"flag"
	"math"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/policy"
)

// TestMain fixes the seed of the property tests. Pass -rapid.seed=0 for a random one.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var builtIn = map[string]policy.Policy{
	"FIFO":       policy.FIFO(),
	"RoundRobin": policy.RoundRobin(),
	"Priority":   policy.Priority(),
	"SRPT":       policy.SRPT(),
	"MLFQ":       policy.MLFQ([]time.Duration{ms, 2 * ms, 4 * ms}, 20*ms),
	"BSD":        policy.BSD(),
	"EDF":        policy.EDF(),

	"TextbookMLFQ":  policy.TextbookMLFQ([]time.Duration{ms, 2 * ms, 4 * ms}, []int{2, 1, 1}, 20*ms),
	"Lottery":       policy.Lottery(1),
	"Stride":        policy.Stride(),
	"EEVDF":         policy.EEVDF(),
	"RateMonotonic": policy.RateMonotonic(),
}

var oneCPU = policy.Machine{CPUs: 1, Quantum: ms}

func forEachPolicy(t *testing.T, test func(*testing.T, policy.Policy)) {
	for name, p := range builtIn {
		t.Run(name, func(t *testing.T) { test(t, p) })
	}
}

func TestStartMakesAFreshInstanceOfTheSameType(t *testing.T) {
	forEachPolicy(t, func(t *testing.T, p policy.Policy) {
		a, b := start(t, p, oneCPU), start(t, p, oneCPU)
		a.Ready(&policy.Task{}, policy.Created, 0)
		assert.Nil(t, b.Next(0))
		assert.IsType(t, p, a)
		assert.Equal(t, p == builtIn["RoundRobin"], reflect.TypeOf(p) == reflect.TypeOf(policy.RoundRobin()))
		ranked, ok := a.(policy.Prioritizer)
		assert.Equal(t, p == builtIn["Priority"], ok && ranked.Prioritizes())
	})
}

func TestDisplacedTaskKeepsItsPlace(t *testing.T) {
	forEachPolicy(t, func(t *testing.T, p policy.Policy) {
		if p == builtIn["Lottery"] { // it has no places
			return
		}
		p = start(t, p, oneCPU)
		a, b := &policy.Task{ID: 1}, &policy.Task{ID: 2}
		p.Ready(a, policy.Created, 0)
		p.Ready(b, policy.Created, 0)
		p.Ready(p.Next(0), policy.Displaced, 0)
		assert.Same(t, a, p.Next(0))
		assert.Same(t, b, p.Next(0))
	})
}

// A crowd is many tasks of every kind, which take turns under a policy.
type crowd struct {
	p     policy.Policy
	timer policy.Timer // nil if p has none
	now   time.Duration
}

func newCrowd(t require.TestingT, p policy.Policy, n int) *crowd {
	c := &crowd{p: start(t, p, oneCPU)}
	c.timer, _ = c.p.(policy.Timer)
	for i := range n {
		task := &policy.Task{ID: uint64(i), Weight: 1000 + i%5, Priority: i % 100, Nice: i%5 - 2, Estimate: time.Duration(i%7) * time.Second}
		if i%3 > 0 {
			task.Periodic = every(3*n, 1, i%3 == 1)
		}
		c.p.Ready(task, policy.Created, 0)
	}
	return c
}

func (c *crowd) turn() {
	task := c.p.Next(c.now)
	task.CPUTime += ms
	c.now += ms
	if c.timer != nil && c.timer.NextTick() <= c.now {
		c.timer.Tick(nil, c.now)
	}
	c.p.Ready(task, policy.Expired, c.now)
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	forEachPolicy(t, func(t *testing.T, p policy.Policy) {
		c := newCrowd(t, p, 100)
		assert.Zero(t, testing.AllocsPerRun(20, func() {
			for range 1000 {
				c.turn()
			}
		}))
	})
}

func TestEndedTasksAreLetGo(t *testing.T) {
	forEachPolicy(t, func(t *testing.T, p policy.Policy) {
		c := newCrowd(t, p, 300)
		kept := c.p.Next(0) // a thread that its user still holds must not hold the others
		var gone []weak.Pointer[policy.Task]
		for task := c.p.Next(0); task != nil; task = c.p.Next(0) {
			if o, ok := c.p.(policy.Observer); ok {
				o.Left(task, policy.Ended, 0)
			}
			gone = append(gone, weak.Make(task))
		}
		runtime.GC()
		require.Len(t, gone, 299)
		for _, w := range gone {
			require.Nil(t, w.Value())
		}
		runtime.KeepAlive(c)
		runtime.KeepAlive(kept)
	})
}

func BenchmarkTurn(b *testing.B) {
	for name, p := range builtIn {
		for size, n := range map[string]int{"10": 10, "1k": 1e3, "1M": 1e6} {
			b.Run(name+"/"+size, func(b *testing.B) {
				c := newCrowd(b, p, n)
				b.ReportAllocs()
				for b.Loop() {
					c.turn()
				}
			})
		}
	}
}

func TestReasonsHaveNames(t *testing.T) {
	assert.Equal(t, "created", policy.Created.String())
	assert.Equal(t, "ended", policy.Ended.String())
	assert.Equal(t, "Reason(8)", (policy.Migrated + 1).String())
}

func TestRoundRobinKnownAnswer(t *testing.T) {
	m := machine{quantum: 2 * ms}.run(t, policy.RoundRobin(), batch(5, 3, 8))
	for i, want := range [][2]int{{0, 12}, {2, 9}, {4, 16}} {
		assert.Equal(t, want, [2]int{m.threads[i].first, m.threads[i].end})
	}
}

func TestAnyIntIsAPriority(t *testing.T) {
	jobs := batch(1, 1, 1)
	jobs[0].task.Priority, jobs[2].task.Priority = math.MinInt, math.MaxInt
	assert.Equal(t, []string{"CBA"}, machine{}.run(t, policy.Priority(), jobs).timeline())
}

func TestDisplacedTaskKeepsTheRestOfItsSlice(t *testing.T) {
	jobs := batch(6, 4, 2)
	jobs[2].at, jobs[2].task.Priority = 1, 1
	assert.Equal(t, []string{"ACCAAABBBBAA"}, machine{quantum: 4 * ms}.run(t, policy.Priority(), jobs).timeline())
}

func TestTaskDisplacedAfterItsSliceGoesToTheBack(t *testing.T) {
	p := start(t, policy.Priority(), oneCPU)
	a, b := &policy.Task{}, &policy.Task{}
	p.Ready(a, policy.Created, 0)
	p.Ready(b, policy.Created, 0)
	p.Next(0).CPUTime = 2 * ms
	p.Ready(a, policy.Displaced, 2*ms)
	assert.Same(t, b, p.Next(2*ms))
}

func TestNoPolicyBeatsSRPT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		jobs := batch(rapid.SliceOfN(rapid.IntRange(1, 20), 2, 8).Draw(t, "lengths")...)
		for i := range jobs {
			j := &jobs[i]
			j.at, j.task.Priority = between(t, "at", 0, 30), between(t, "priority", 0, 8)
			j.task.Estimate = time.Duration(j.steps[0].n) * ms
		}
		m := machine{quantum: time.Duration(between(t, "quantum", 0, 5)) * ms}
		turnaround := func(p policy.Policy) (sum int) {
			for i, th := range m.run(t, p, jobs).threads {
				sum += th.end - jobs[i].at
			}
			return sum
		}
		best := turnaround(policy.SRPT())
		for name, p := range builtIn {
			require.LessOrEqual(t, best, turnaround(p), name)
		}
	})
}

func TestLowEstimateCannotHoldTheCPU(t *testing.T) {
	jobs := batch(1000, 10)
	jobs[0].task.Estimate, jobs[1].task.Estimate = ms, 10*ms
	m := machine{quantum: ms}.run(t, policy.SRPT(), jobs)
	assert.Equal(t, 1+16, m.threads[1].first, "the overrun doubles until it passes 10")
}

func TestMLFQKnownAnswer(t *testing.T) {
	jobs := batch(50, 15)
	jobs[1].at = 20
	m := machine{}.run(t, policy.MLFQ([]time.Duration{10 * ms, 10 * ms, 10 * ms}, 0), jobs)
	assert.Equal(t, 65, m.threads[0].end)
	assert.Equal(t, 15, m.threads[1].end-20)
}

func TestBoostEndsStarvation(t *testing.T) {
	jobs := batch(100, 100)
	run := func(boost time.Duration) []string {
		return machine{limit: 20}.run(t, policy.MLFQ([]time.Duration{2 * ms, policy.Forever}, boost), jobs).timeline()
	}
	assert.Equal(t, []string{"AABBAAAAAAAAAAAAAAAA"}, run(0))
	assert.Equal(t, []string{"AABBAAAAAABBAABBBBBB"}, run(10*ms))
}

func TestBadSettingsAreRefused(t *testing.T) {
	for want, p := range map[string]policy.Policy{
		"no quanta":                  policy.MLFQ(nil, 0),
		"quanta[1] is 0s":            policy.MLFQ([]time.Duration{ms, 0}, 0),
		"quanta[0] is -1ms":          policy.MLFQ([]time.Duration{-ms}, 0),
		"TextbookMLFQ has no quanta": policy.TextbookMLFQ(nil, nil, 0),
		"2 quanta and 1 allotments":  policy.TextbookMLFQ([]time.Duration{ms, ms}, []int{1}, 0),
		"allotments[1] is 0":         policy.TextbookMLFQ([]time.Duration{ms, ms}, []int{1, 0}, 0),
		"nil source":                 policy.LotteryFrom(nil),
		"boost is -1ms":              policy.MLFQ([]time.Duration{ms}, -ms),
	} {
		_, err := p.(policy.Starter).Start(oneCPU)
		assert.ErrorContains(t, err, want)
	}
}

func TestMLFQKeepsItsOwnQuanta(t *testing.T) {
	quanta := []time.Duration{ms}
	p := policy.MLFQ(quanta, 0)
	quanta[0] = 2 * ms
	assert.Equal(t, []string{"ABAB"}, machine{}.run(t, p, batch(2, 2)).timeline())
}

func TestBSDKnownAnswer(t *testing.T) {
	for cpus := 1; cpus <= 3; cpus++ {
		var jobs []job
		for i := range 2 * cpus {
			jobs = append(jobs, job{task: policy.Task{Nice: i % 2 * 5}, steps: []step{work(forever)}})
		}
		m := machine{cpus: cpus, unit: 10 * ms, limit: 3000}.run(t, policy.BSD(), jobs)
		all := strings.Join(m.timeline(), "")
		assert.InDelta(t, 1904, strings.Count(all, "A"), 50, "on %d CPUs", cpus)
		assert.InDelta(t, 1096, strings.Count(all, "B"), 50, "on %d CPUs", cpus)
	}
}

func TestBSDChargesMissedTicksAndForgetsWhenIdle(t *testing.T) {
	p := start(t, policy.BSD(), oneCPU)
	hog, nice := &policy.Task{}, &policy.Task{Nice: 5}
	p.Ready(hog, policy.Created, 0)
	p.Ready(nice, policy.Created, 0)
	require.Same(t, hog, p.Next(0))

	hog.CPUTime = 900 * ms
	p.(policy.Timer).Tick([]*policy.Task{hog}, 900*ms)
	assert.True(t, p.(policy.Preempter).Outranks(nice, hog))
	p.(policy.Observer).Left(hog, policy.Blocked, 900*ms)
	p.(policy.Observer).Left(p.Next(900*ms), policy.Blocked, 900*ms)

	const century = 100 * 365 * 24 * time.Hour
	p.(policy.Timer).Tick(nil, century)
	p.Ready(nice, policy.Woken, century)
	p.Ready(hog, policy.Woken, century)
	assert.Same(t, hog, p.Next(century))
}
