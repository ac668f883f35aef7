package lab_test

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
)

// An exercise is a case from the textbook's simulators.
type exercise struct {
	Args            string
	CPUs, Boost, IO int
	Quanta, Allot   []int
	Jobs            []exerciseJob
	Draws           draws
}

type exerciseJob struct{ At, Work, Burst, Tickets, Response, Turnaround int }

type draws []uint64

func (d *draws) Uint64() (n uint64) {
	n, *d = (*d)[0], (*d)[1:]
	return n
}

func (e *exercise) mlfq() policy.Policy {
	var quanta []time.Duration
	for _, q := range e.Quanta {
		quanta = append(quanta, sim.Ticks(q))
	}
	return policy.TextbookMLFQ(quanta, e.Allot, sim.Ticks(e.Boost))
}

// solve returns the jobs with the answers that weft gives.
func (e *exercise) solve(t require.TestingT, p policy.Policy) []exerciseJob {
	var jobs []lab.Job
	for _, j := range e.Jobs {
		jobs = append(jobs, lab.Job{At: sim.Ticks(j.At), Work: sim.Ticks(j.Work), Burst: sim.Ticks(j.Burst), IO: sim.Ticks(min(j.Burst, 1) * e.IO), Weight: j.Tickets})
	}
	solved := slices.Clone(e.Jobs)
	for i, o := range run(t, sim.Machine(p, e.CPUs, e.Quanta[0]), jobs...).Jobs {
		if solved[i].Turnaround = int(o.Turnaround / ms); e.Draws == nil { // that simulator gives no response times
			solved[i].Response = int(o.Response / ms)
		}
	}
	return solved
}

func TestTheTextbooksAnswers(t *testing.T) {
	data, err := os.ReadFile("testdata/ostep.json")
	require.NoError(t, err)
	var groups map[string][]exercise
	require.NoError(t, json.Unmarshal(data, &groups))
	require.Len(t, groups, 7)
	for name, exercises := range groups {
		for _, e := range exercises {
			if name == "multi-central" {
				e.Allot = []int{1}
			}
			p := e.mlfq()
			if name == "lottery" {
				p = policy.LotteryFrom(&e.Draws)
			}
			assert.Equal(t, e.Jobs, e.solve(t, p), "%s %s", name, e.Args)
		}
	}
}

// byHand is a model of TextbookMLFQ: it works the exercise a tick at a time. The running job stays at the front of its queue.
func (e *exercise) byHand() []exerciseJob {
	type state struct{ level, ticks, quanta, done int }
	jobs, states := slices.Clone(e.Jobs), make([]state, len(e.Jobs))
	queues, due := make([][]int, len(e.Quanta)), map[int][]int{}
	for i, j := range jobs {
		due[j.At] = append(due[j.At], i)
	}
	for now, left := 0, len(jobs); left > 0; now++ {
		if e.Boost > 0 && now%e.Boost == 0 {
			for level := len(queues) - 1; level > 0; level-- {
				queues[0], queues[level] = append(queues[0], queues[level]...), nil
			}
			for i := range states {
				states[i] = state{done: states[i].done}
			}
		}
		for _, i := range due[now] {
			queues[states[i].level] = append(queues[states[i].level], i)
		}
		level := slices.IndexFunc(queues, func(q []int) bool { return len(q) > 0 })
		if level < 0 {
			continue
		}
		i := queues[level][0]
		j, s := &jobs[i], &states[i]
		if s.done, s.ticks = s.done+1, s.ticks+1; s.done == 1 {
			j.Response = now - j.At
		}
		expired := s.ticks == e.Quanta[level]
		if expired {
			if s.ticks, s.quanta = 0, s.quanta+1; s.quanta == e.Allot[level] {
				s.level, s.quanta = min(level+1, len(queues)-1), 0
			}
		}
		switch {
		case s.done == j.Work:
			j.Turnaround, left = now+1-j.At, left-1
		case j.Burst > 0 && s.done%j.Burst == 0:
			due[now+1+e.IO] = append(due[now+1+e.IO], i)
		case expired:
			queues[s.level] = append(queues[s.level], i)
		default:
			continue
		}
		queues[level] = queues[level][1:]
	}
	return jobs
}

// The textbook's cases never have boosts, waits, allotments and late arrivals together.
func TestTextbookMLFQAgreesWithItsModel(t *testing.T) {
	sim.CheckSeeded(t, 600, func(t *rapid.T) {
		upTo := func(least, most int) int { return rapid.IntRange(least, most).Draw(t, "n") }
		e := exercise{Boost: upTo(0, 25), IO: upTo(1, 30)}
		for range upTo(1, 4) {
			e.Quanta, e.Allot = append(e.Quanta, upTo(1, 6)), append(e.Allot, upTo(1, 3))
		}
		for range upTo(1, 7) {
			e.Jobs = append(e.Jobs, exerciseJob{At: upTo(0, 40), Work: upTo(1, 50), Burst: upTo(0, 8)})
		}
		require.Equal(t, e.byHand(), e.solve(t, e.mlfq()))
	})
}
