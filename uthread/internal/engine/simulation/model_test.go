package simulation_test

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

// A simJob arrives, and then does its bursts of work with a pause between each two. Times are in ticks.
type simJob struct {
	Arrival, Pause, Priority int
	Bursts                   []int
}

func (j simJob) total() (sum int) {
	for _, burst := range j.Bursts {
		sum += burst
	}
	return sum
}

func drawSimJobs(t *rapid.T, bursts int) []simJob {
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) simJob {
		return simJob{
			Arrival:  rapid.IntRange(1, 12).Draw(t, "arrival"),
			Pause:    rapid.IntRange(1, 6).Draw(t, "pause"),
			Priority: rapid.IntRange(0, 2).Draw(t, "priority"),
			Bursts:   rapid.SliceOfN(rapid.IntRange(1, 9), 1, bursts).Draw(t, "bursts"),
		}
	}), 2, 9).Draw(t, "jobs")
}

type simOutcome struct {
	Chart         []string
	Ends, Waiting []int
}

func jobLetter(i int) string { return string(rune('A' + i)) }

func runSimJobs(t *testing.T, rt *rapid.T, cfg uthread.Config, jobs []simJob) simOutcome {
	recorder := trace.NewRecorder(4096)
	cfg.Tracer = recorder
	out := simOutcome{Ends: make([]int, len(jobs))}
	threads := make([]*uthread.Thread, len(jobs))
	require.NoError(rt, rig.Try(t, cfg, func() {
		for i, job := range jobs {
			threads[i] = sim.Go(jobLetter(i), func() {
				pause := sim.Ticks(job.Arrival) - uthread.Now()
				for _, burst := range job.Bursts {
					uthread.Sleep(pause)
					sim.Work(burst)
					pause = sim.Ticks(job.Pause)
				}
				out.Ends[i] = sim.Now()
			}, uthread.WithPriority(job.Priority), uthread.WithEstimate(sim.Ticks(job.total())))
			uthread.Sleep(1) // so that they fall asleep in order
		}
	}))
	for i, thread := range threads {
		require.Equal(rt, sim.Ticks(jobs[i].total()), thread.Stats().CPUTime)
		out.Waiting = append(out.Waiting, int(thread.Stats().Waiting/sim.Tick))
	}
	events := recorder.Trace().Events
	require.NoError(rt, sim.CheckEvents(events, cfg.CPUs))
	out.Chart = sim.ChartOf(events)
	return out
}

// A modelJob is a simJob in the model, which follows docs/simulation.md one tick at a time.
type modelJob struct {
	simJob
	index, wakeAt, burstLeft, left, level, used, ticket int
}

// A modelPolicy gives a job's rank, lower first, and its quantum.
type modelPolicy struct {
	policy        policy.Policy
	rank, quantum func(*modelJob) int
}

func modelPolicies(quantum int) map[string]modelPolicy {
	always := func(n int) func(*modelJob) int { return func(*modelJob) int { return n } }
	const endless = 1 << 30
	return map[string]modelPolicy{
		"FIFO":       {policy.FIFO(), always(0), always(endless)},
		"RoundRobin": {policy.RoundRobin(), always(0), always(quantum)},
		"Priority":   {policy.Priority(), func(j *modelJob) int { return -j.Priority }, always(quantum)},
		"SRPT":       {policy.SRPT(), func(j *modelJob) int { return j.left }, always(endless)},
		"MLFQ": {policy.MLFQ([]time.Duration{sim.Ticks(quantum), sim.Ticks(2 * quantum), sim.Ticks(4 * quantum)}, 0),
			func(j *modelJob) int { return j.level }, func(j *modelJob) int { return quantum << j.level }},
	}
}

func (p modelPolicy) run(cpus int, jobs []simJob) simOutcome {
	out := simOutcome{Ends: make([]int, len(jobs)), Waiting: make([]int, len(jobs))}
	var asleep, ready []*modelJob
	for i, job := range jobs {
		asleep = append(asleep, &modelJob{simJob: job, index: i, wakeAt: job.Arrival, left: job.total()})
	}
	running, tickets := make([]*modelJob, cpus), 0
	queue := func(j *modelJob) {
		tickets++
		j.ticket, j.used, ready = tickets, 0, append(ready, j)
	}
	for now := 0; slices.Contains(out.Ends, 0); now++ {
		for cpu, j := range running {
			switch {
			case j == nil:
			case j.left == 0:
				running[cpu], out.Ends[j.index] = nil, now
			case j.burstLeft == 0:
				running[cpu], j.wakeAt, asleep = nil, now+j.Pause, append(asleep, j)
			}
		}
		before := slices.Clone(running)
		for cpu, j := range running {
			if j != nil && j.used == p.quantum(j) {
				running[cpu], j.level = nil, min(j.level+1, 2)
				queue(j)
			}
		}
		asleep = slices.DeleteFunc(asleep, func(j *modelJob) bool {
			if j.wakeAt == now {
				j.level, j.burstLeft, j.Bursts = 0, j.Bursts[0], j.Bursts[1:]
				queue(j)
			}
			return j.wakeAt == now
		})
		ready = p.assign(running, before, ready)
		for _, j := range ready {
			out.Waiting[j.index]++
		}
		for cpu, j := range running {
			if j != nil {
				j.burstLeft, j.left, j.used = j.burstLeft-1, j.left-1, j.used+1
				out.Chart = sim.Mark(out.Chart, cpu, now, jobLetter(j.index))
			}
		}
	}
	return out
}

// assign fills the idle CPUs, displaces whoever is outranked, and returns those left waiting.
func (p modelPolicy) assign(running, before, ready []*modelJob) []*modelJob {
	order := func(a, b *modelJob) int { return cmp.Or(p.rank(a)-p.rank(b), a.ticket-b.ticket) }
	slices.SortFunc(ready, order)
	idle := len(running) - len(slices.DeleteFunc(slices.Clone(running), func(j *modelJob) bool { return j == nil }))
	chosen := ready[:min(idle, len(ready))]
	for _, j := range chosen {
		if cpu := slices.Index(before, j); cpu >= 0 {
			running[cpu] = j
		}
	}
	for _, j := range chosen {
		if !slices.Contains(running, j) {
			running[slices.Index(running, nil)] = j
		}
	}
	for ready = ready[len(chosen):]; len(ready) > 0; slices.SortFunc(ready, order) {
		lowest := slices.MaxFunc(running, func(a, b *modelJob) int { return p.rank(a) - p.rank(b) })
		if p.rank(ready[0]) >= p.rank(lowest) {
			break
		}
		running[slices.Index(running, lowest)], ready[0] = ready[0], lowest
	}
	return ready
}

func TestSimulationMatchesATickByTickModel(t *testing.T) {
	for name := range modelPolicies(1) {
		t.Run(name, func(t *testing.T) {
			sim.CheckSeeded(t, 150, func(rt *rapid.T) {
				cpus, quantum := rapid.IntRange(1, 4).Draw(rt, "cpus"), rapid.IntRange(1, 4).Draw(rt, "quantum")
				jobs, model := drawSimJobs(rt, 3), modelPolicies(quantum)[name]
				require.Equal(rt, model.run(cpus, jobs), runSimJobs(t, rt, sim.Machine(model.policy, cpus, quantum), jobs))
			})
		})
	}
}

func TestNoPolicyBeatsSRPTOnOneCPU(t *testing.T) {
	sim.CheckSeeded(t, 60, func(rt *rapid.T) {
		jobs, quantum := drawSimJobs(rt, 1), rapid.IntRange(1, 4).Draw(rt, "quantum")
		turnaround := func(p policy.Policy) (sum int) {
			for i, end := range runSimJobs(t, rt, sim.Machine(p, 1, quantum), jobs).Ends {
				sum += end - jobs[i].Arrival
			}
			return sum
		}
		best := turnaround(policy.SRPT())
		for name, p := range sim.Policies() {
			require.LessOrEqual(rt, best, turnaround(p), name)
		}
	})
}

func TestEDFMissesNothingUpToFullUtilisation(t *testing.T) {
	const hyperperiod = 60
	sim.CheckSeeded(t, 100, func(rt *rapid.T) {
		hard := rapid.Bool().Draw(rt, "hard")
		var set []policy.Periodic
		for free := hyperperiod; free > 0; { // ticks of each hyperperiod
			period := rapid.SampledFrom([]int{2, 3, 4, 5, 6, 10, 12, 15, 20, 30}).Draw(rt, "period")
			budget := min(rapid.IntRange(1, period/2).Draw(rt, "budget"), free*period/hyperperiod)
			if budget == 0 {
				period, budget = hyperperiod, free
			}
			free -= budget * hyperperiod / period
			set = append(set, policy.Periodic{Period: sim.Ticks(period), Budget: sim.Ticks(budget), Hard: hard})
		}
		set = set[rapid.IntRange(0, 1).Draw(rt, "left out"):]
		var threads []*uthread.Thread
		require.NoError(rt, rig.Try(t, sim.Machine(policy.EDF(), 1, 1), func() {
			uthread.Self().SetPreemptible(false)
			uthread.Go(func() { uthread.Work(time.Hour) }, uthread.Daemon())
			for _, p := range set {
				threads = append(threads, periodicJobs("P", p, int(2*sim.Ticks(hyperperiod)/p.Period), p.Budget))
			}
		}))
		for i, thread := range threads {
			require.Zero(rt, thread.Stats().Misses)
			require.Equal(rt, 2*sim.Ticks(hyperperiod)/set[i].Period*set[i].Budget, thread.Stats().CPUTime)
		}
	})
}
