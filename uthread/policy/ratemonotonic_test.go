package policy_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/uthread/policy"
)

// rmRuns is the model: in each unit, the letters of the jobs that run. Job i wants its budget in each period, and a soft one
// keeps what it did not get.
func rmRuns(jobs []job, cpus, span int) (units []string) {
	order, wants := make([]int, len(jobs)), make([]time.Duration, len(jobs))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(jobs[a].task.Periodic.Period, jobs[b].task.Periodic.Period) })
	for now := range span {
		var running []byte
		for _, i := range order {
			if c := jobs[i].task.Periodic; now >= jobs[i].at && time.Duration(now-jobs[i].at)*ms%c.Period == 0 {
				wants[i] += c.Budget
			}
			if wants[i] > 0 && len(running) < cpus {
				wants[i] -= ms
				running = append(running, byte('A'+i))
			}
		}
		slices.Sort(running)
		units = append(units, string(running))
	}
	return units
}

func TestRateMonotonicAgreesWithItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		m.limit = 100
		var jobs []job
		for range between(t, "jobs", 1, 10) {
			jobs = append(jobs, periodic(between(t, "at", 0, 20), drawPeriodic(t, false), m.limit, nil))
		}
		lines := m.run(t, policy.RateMonotonic(), jobs).timeline()
		for now, want := range rmRuns(jobs, m.cpus, m.limit) {
			var running []byte
			for _, line := range lines {
				running = append(running, line[now])
			}
			slices.Sort(running)
			require.Equal(t, want, strings.TrimLeft(string(running), "."), "at %d in %q", now, lines)
		}
	})
}

// The worst case on one CPU is that all are released together, so running the set shows whether it can be scheduled.
func TestRateMonotonicAdmitsExactlyWhatItCanScheduleOnOneCPU(t *testing.T) {
	admitted, refused := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		p := start(t, policy.RateMonotonic(), oneCPU).(policy.Admitter)
		var jobs []job
		for id := range between(t, "jobs", 2, 6) {
			c := drawPeriodic(t, false)
			jobs = append(jobs, periodic(0, c, 50, nil))
			m := machine{limit: 50}.run(t, policy.RateMonotonic(), jobs)
			late := slices.ContainsFunc(m.threads, func(th *thread) bool { return th.misses > 0 || th.Release+th.Periodic.Deadline < m.clock() })
			hard := *c
			hard.Hard = true
			if err := p.Admit(&policy.Task{ID: uint64(id), Periodic: &hard}, 0); late {
				require.ErrorIs(t, err, policy.ErrRefused)
				refused++
				return
			} else {
				require.NoError(t, err)
				admitted++
			}
		}
	})
	assert.Positive(t, min(admitted, refused))
}

// Tasks come and go, and some overrun.
func TestRateMonotonicKeepsItsPromises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMachine(t)
		m.limit = 120
		var jobs []job
		good := between(t, "good", 1, 3*m.cpus)
		for range good {
			jobs = append(jobs, periodic(between(t, "at", 0, 20), drawPeriodic(t, true), m.limit, nil))
		}
		for range between(t, "others", 1, 40) {
			c := drawPeriodic(t, between(t, "soft", 0, 4) < 4)
			jobs = append(jobs, job{at: between(t, "at", 0, 60), task: policy.Task{Periodic: c}, steps: []step{work(between(t, "work", 1, 2*int(c.Budget/ms)))}})
		}
		got := m.run(t, policy.RateMonotonic(), jobs)
		for _, th := range got.threads[:good] {
			if th.refused == nil {
				requireOnTime(t, got, th)
			}
		}
	})
}

func TestRateMonotonicHoldsAHardTaskToItsBudget(t *testing.T) {
	jobs := []job{spinner(every(5, 2, true)), {steps: []step{work(4)}}}
	assert.Equal(t, []string{"AABBBAAB..AA..."}, machine{limit: 15}.run(t, policy.RateMonotonic(), jobs).timeline())
}

func TestEndedTaskCountsUntilNoHardTaskCompetes(t *testing.T) {
	short := func(at int) job {
		return job{at: at, task: policy.Task{Periodic: every(8, 4, true)}, steps: []step{work(4)}}
	}
	m := machine{limit: 30}.run(t, policy.RateMonotonic(), []job{periodic(0, every(10, 4, true), 30, nil), short(0), short(4), short(9)})
	assert.ErrorContains(t, m.threads[2].refused, "thread 0 might not get its budget of 4ms within 10ms")
	assert.NoError(t, m.threads[3].refused)
	requireOnTime(t, m, m.threads[0])
}

func TestHardTaskWithAnAffinityIsRefused(t *testing.T) {
	for _, p := range []policy.Policy{policy.EDF(), policy.RateMonotonic()} {
		task := &policy.Task{Periodic: every(10, 1, true), Affinity: policy.OnCPUs(1)}
		assert.ErrorIs(t, start(t, p, policy.Machine{CPUs: 2}).(policy.Admitter).Admit(task, 0), policy.ErrRefused)
	}
}
