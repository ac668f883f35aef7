package policy_test

import (
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/policy"
)

func every(period, budget int, hard bool) *policy.Periodic {
	p := time.Duration(period) * ms
	return &policy.Periodic{Period: p, Deadline: p, Budget: time.Duration(budget) * ms, Hard: hard}
}

func drawPeriodic(t *rapid.T, hard bool) *policy.Periodic {
	period := between(t, "period", 2, 24)
	deadline := min(period, between(t, "deadline", 2, 48))
	c := every(period, between(t, "budget", 1, (deadline+1)/2), hard)
	c.Deadline = time.Duration(deadline) * ms
	return c
}

// periodic returns a job that is released for span units. A nil length means the whole budget each time.
func periodic(at int, c *policy.Periodic, span int, length func() int) job {
	j := job{at: at, task: policy.Task{Periodic: c}}
	for range span/int(c.Period/ms) + 1 {
		n := int(c.Budget / ms)
		if length != nil {
			n = length()
		}
		j.steps = append(j.steps, work(n), nextPeriod)
	}
	return j
}

func spinner(c *policy.Periodic) job {
	return job{task: policy.Task{Periodic: c}, steps: []step{work(forever)}}
}

// requireOnTime also counts a job that has not ended by its deadline.
func requireOnTime(t require.TestingT, m *machine, th *thread) {
	require.Zero(t, th.misses, "job %c in %q", 'A'+th.ID, m.timeline())
	require.Greater(t, th.Release+th.Periodic.Deadline, m.clock(), "job %c in %q", 'A'+th.ID, m.timeline())
}

func TestEDFRunsTheEarliestDeadline(t *testing.T) {
	m := machine{limit: 35}.run(t, policy.EDF(), []job{periodic(0, every(5, 2, true), 35, nil), periodic(0, every(7, 4, true), 35, nil)})
	assert.Equal(t, []string{"AABBBBAABBBBAABAABBBAABBBBAABBBBAA."}, m.timeline())
}

func TestEDFMissesNothingAtAUtilisationOfOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		hard := rapid.Bool().Draw(t, "hard")
		jobs := []job{spinner(nil)}
		for free := 60; free > 0; { // in sixtieths
			period := rapid.SampledFrom([]int{3, 4, 5, 6, 10, 12, 15, 20, 30, 60}).Draw(t, "period")
			if 60/period > free || len(jobs) > 8 {
				period = 60
			}
			budget := free * period / 60
			if len(jobs) <= 8 {
				budget = between(t, "budget", 1, budget)
			}
			free -= budget * 60 / period
			jobs = append(jobs, periodic(between(t, "at", 0, 10), every(period, budget, hard), 200, nil))
		}
		m := machine{limit: 200}.run(t, policy.EDF(), jobs)
		for _, th := range m.threads[1:] {
			require.NoError(t, th.refused)
			requireOnTime(t, m, th)
		}
	})
}

func TestNothingMakesAHardTaskMiss(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		m.limit = 120
		var jobs []job
		good := between(t, "good", 1, 2*m.cpus)
		for range good {
			jobs = append(jobs, periodic(between(t, "at", 0, 20), drawPeriodic(t, true), m.limit, nil))
		}
		for range between(t, "bad", 1, 20) {
			c := drawPeriodic(t, between(t, "soft", 0, 4) < 4)
			j := job{at: between(t, "at", 0, 60), task: policy.Task{Periodic: c}}
			for range between(t, "steps", 1, 8) {
				j.steps = append(j.steps, work(between(t, "work", 1, 2*int(c.Budget/ms))),
					rapid.SampledFrom([]step{nextPeriod, yield, sleep(1), sleep(4), sleep(11)}).Draw(t, "then"))
			}
			j.steps = j.steps[:len(j.steps)-1]
			jobs = append(jobs, j)
		}
		got := m.run(t, policy.EDF(), jobs)
		for i, th := range got.threads {
			if i < good && th.refused == nil {
				requireOnTime(t, got, th)
			}
			period := int(th.Periodic.Period / ms)
			for from := jobs[i].at; th.Periodic.Hard && from < m.limit; from += period {
				ran := 0
				for _, line := range got.timeline() {
					ran += strings.Count(line[from:min(from+period, m.limit)], string(rune('A'+i)))
				}
				require.LessOrEqual(t, ran, int(th.Periodic.Budget/ms), "job %c ran beyond its budget", 'A'+i)
			}
		}
	})
}

func TestHardTaskIsHeldToItsBudgetOnAnIdleCPU(t *testing.T) {
	m := machine{limit: 15}.run(t, policy.EDF(), []job{spinner(every(5, 2, true))})
	assert.Equal(t, []string{"AA...AA...AA..."}, m.timeline())
}

func TestOtherThreadsShareTheTimeLeft(t *testing.T) {
	jobs := []job{spinner(nil), spinner(nil), periodic(0, every(4, 1, false), 16, nil), periodic(0, every(8, 1, true), 16, nil)}
	m := machine{limit: 16, quantum: 3 * ms}.run(t, policy.EDF(), jobs)
	assert.Equal(t, []string{"DCAACABBDCBACAAB"}, m.timeline())
}

func TestSavedUpBudgetCannotMakeAnotherTaskMiss(t *testing.T) {
	hoarder := job{task: policy.Task{Periodic: every(20, 10, true)}, steps: []step{sleep(12), work(10)}}
	m := machine{limit: 40}.run(t, policy.EDF(), []job{hoarder, periodic(12, every(10, 5, true), 40, nil)})
	requireOnTime(t, m, m.threads[1])
}

func TestWorkLateInAPeriodPutsOffTheNextDeadline(t *testing.T) {
	late := job{task: policy.Task{Periodic: every(10, 5, true)}, steps: []step{sleep(9), work(forever)}}
	m := machine{limit: 20}.run(t, policy.EDF(), []job{late, periodic(10, every(10, 5, true), 20, nil)})
	assert.Equal(t, []string{".........ABBBBBAAAAA"}, m.timeline())
}

func TestACPUEachIsNotEnoughWhileATaskMayBeBehind(t *testing.T) {
	long := job{task: policy.Task{Periodic: every(20, 10, true)}, steps: []step{work(10), nextPeriod}}
	short := job{task: policy.Task{Periodic: every(4, 2, true)}, steps: []step{work(2)}}
	early := job{at: 5, task: policy.Task{Periodic: every(10, 9, true)}}
	late := job{at: 13, task: early.task}
	m := machine{cpus: 2}.run(t, policy.EDF(), []job{long, short, short, early, late})
	assert.ErrorIs(t, m.threads[3].refused, policy.ErrRefused)
	assert.NoError(t, m.threads[4].refused)
}

func TestHardJobThatBlocksKeepsItsBudget(t *testing.T) {
	j := job{task: policy.Task{Periodic: every(10, 2, true)}, steps: []step{work(1), sleep(7), work(1)}}
	assert.Equal(t, []string{"A.......A"}, machine{}.run(t, policy.EDF(), []job{j}).timeline())
}

func TestShortLivedTasksCannotMakeAnotherMiss(t *testing.T) {
	jobs := []job{periodic(0, every(20, 10, true), 40, nil)}
	for at := range 20 {
		jobs = append(jobs, job{at: at, task: policy.Task{Periodic: every(2, 1, true)}, steps: []step{work(1)}})
	}
	m := machine{limit: 40}.run(t, policy.EDF(), jobs)
	requireOnTime(t, m, m.threads[0])
	assert.ErrorContains(t, m.threads[2].refused, "a thread that has ended holds 0.5 of that until 2ms")
	assert.NoError(t, m.threads[3].refused)
}

func TestCapacityIsFreeWhenTheLastHardTaskEnds(t *testing.T) {
	first := job{task: policy.Task{Periodic: every(10, 6, true)}, steps: []step{work(3)}}
	early, late := first, first
	early.at, late.at = 2, 3
	m := machine{}.run(t, policy.EDF(), []job{first, early, late})
	assert.ErrorIs(t, m.threads[1].refused, policy.ErrRefused)
	assert.NoError(t, m.threads[2].refused)
}

func TestLateReleaseKeepsItsDeadline(t *testing.T) {
	p := start(t, policy.EDF(), policy.Machine{CPUs: 1})
	a, b := &policy.Task{Periodic: every(10, 2, true)}, &policy.Task{Periodic: every(10, 2, true), Release: 11 * ms}
	p.Ready(a, policy.Created, 0)
	p.Next(0).CPUTime = 2 * ms
	p.(policy.Observer).Left(a, policy.Blocked, 2*ms)
	p.Ready(b, policy.Created, 11*ms)
	a.Release = 10 * ms
	p.Ready(a, policy.Woken, 12*ms)
	assert.Same(t, a, p.Next(12*ms))
}

func TestLateTickGivesOneBudgetOnly(t *testing.T) {
	p := start(t, policy.EDF(), policy.Machine{CPUs: 1})
	a := &policy.Task{Periodic: every(10, 2, true)}
	p.Ready(a, policy.Created, 0)
	p.Next(0).CPUTime = 3 * ms
	p.Ready(a, policy.Expired, 3*ms)
	require.Nil(t, p.Next(3*ms))
	p.(policy.Timer).Tick(nil, 55*ms)
	require.Same(t, a, p.Next(55*ms))
	assert.Equal(t, 2*ms, p.(policy.Slicer).Slice(a, 55*ms))
}

func TestHardTaskStalledForPeriodsGetsThePresentDeadline(t *testing.T) {
	p := start(t, policy.EDF(), policy.Machine{CPUs: 1})
	a, b := &policy.Task{Periodic: every(10, 2, true)}, &policy.Task{Periodic: every(34, 2, true)}
	p.Ready(a, policy.Created, 0)
	p.Ready(b, policy.Created, 0)
	assert.Same(t, b, p.Next(31*ms))
}

func TestPeriodMayOutlastTheClock(t *testing.T) {
	c := &policy.Periodic{Period: policy.Forever, Budget: 2 * ms, Hard: true}
	m := machine{limit: 6}.run(t, policy.EDF(), []job{{at: 1, task: policy.Task{Periodic: c}, steps: []step{work(9)}}})
	assert.Equal(t, []string{".AA..."}, m.timeline())
}

func TestAdmissionAgreesWithFractions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cpus := between(t, "cpus", 1, 4)
		p := start(t, policy.EDF(), policy.Machine{CPUs: cpus}).(policy.Admitter)
		total, greatest, count := new(big.Rat), new(big.Rat), 0
		for range 30 {
			c := drawPeriodic(t, true)
			density, top := big.NewRat(int64(c.Budget), int64(c.Deadline)), greatest
			if density.Cmp(top) > 0 {
				top = density
			}
			sum := new(big.Rat).Add(total, density)
			need := new(big.Rat).Mul(big.NewRat(int64(cpus-1), 1), top)
			err := p.Admit(&policy.Task{Periodic: c}, 0)
			if count < cpus || need.Add(need, sum).Cmp(big.NewRat(int64(cpus), 1)) <= 0 {
				require.NoError(t, err)
				total, greatest, count = sum, top, count+1
			} else {
				require.ErrorIs(t, err, policy.ErrRefused)
			}
		}
	})
}

func TestRefusalGivesTheNumbers(t *testing.T) {
	admit := func(cpus int, set ...*policy.Periodic) (err error) {
		p := start(t, policy.EDF(), policy.Machine{CPUs: cpus}).(policy.Admitter)
		for _, c := range set {
			require.NoError(t, err)
			err = p.Admit(&policy.Task{Periodic: c}, 0)
		}
		return err
	}
	third, heavy := every(3, 1, true), every(10, 9, true)
	assert.EqualError(t, admit(1, third, third, every(10, 5, true)), "policy: hard thread refused: a budget of 5ms within 10ms "+
		"is a density of 0.5, which is 0.1667 too much: the limit is 1 on one CPU, and 0.6667 is taken")
	assert.ErrorContains(t, admit(2, heavy, heavy, third), "the limit is 1.1 on 2 CPUs when the greatest density is 0.9, and 1.8 is taken")
	assert.ErrorIs(t, admit(1, third, third, third, &policy.Periodic{Period: policy.Forever, Budget: 1, Hard: true}), policy.ErrRefused)
}
