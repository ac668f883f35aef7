package lab_test

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/rig/sim"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

const ms = time.Millisecond

func run(t require.TestingT, cfg uthread.Config, jobs ...lab.Job) *lab.Result {
	r, err := lab.Run(context.Background(), cfg, jobs)
	require.NoError(t, err)
	return r
}

func TestResultSumsUpTheJobs(t *testing.T) {
	jobs := []lab.Job{{Work: 5 * ms}, {Work: 3 * ms, Burst: 2 * ms, IO: ms}, {Work: 8 * ms}, {Work: 4 * ms, At: 28 * ms}}
	r := run(t, sim.Machine(policy.RoundRobin(), 1, 2), jobs...) // AABBCCAABCCACCCC
	assert.Equal(t, lab.Outcome{Job: &jobs[1], Response: 2 * ms, Turnaround: 9 * ms,
		ThreadStats: uthread.ThreadStats{CPUTime: 3 * ms, Waiting: 5 * ms, Switches: 2}}, r.Jobs[1])
	r.Response, r.Waiting = lab.Summary{}, lab.Summary{}
	assert.Equal(t, lab.Metrics{
		Turnaround: lab.Summary{Mean: 41 * ms / 4, Percentiles: uthread.Percentiles{Count: 4, P50: 9 * ms, P90: 16 * ms, P99: 16 * ms, P999: 16 * ms, Max: 16 * ms}},
		WakeUps:    uthread.Percentiles{Count: 1, P50: 3 * ms, P90: 3 * ms, P99: 3 * ms, P999: 3 * ms, Max: 3 * ms},
		Makespan:   32 * ms, Utilization: 20.0 / 32, Switches: 9, Preemptions: 4,
	}, r.Metrics)
}

func TestMeanOfTimesWhoseSumOverflows(t *testing.T) {
	long := lab.Job{Work: 100, Burst: 1, IO: 10_000 * time.Hour}
	assert.InEpsilon(t, float64(990_000*time.Hour), float64(run(t, sim.Machine(policy.FIFO(), 1, 1), long, long, long).Turnaround.Mean), 1e-9)
}

func TestArrivalComesAfterExpiryAndBeforeWaking(t *testing.T) {
	recorder, cfg := trace.NewRecorder(0), sim.Machine(policy.RoundRobin(), 1, 2)
	cfg.Tracer = recorder
	run(t, cfg, lab.Job{Name: "N", Work: ms, At: 3 * ms}, lab.Job{Name: "S", Work: 2 * ms, Burst: ms, IO: 2 * ms}, lab.Job{Name: "E", Work: 3 * ms})
	events := recorder.Trace().Events
	assert.Equal(t, []string{"SEEENS"}, sim.ChartOf(events))
	for _, e := range events {
		assert.Equal(t, "NSE"[e.Thread-1], e.Name[0], "threads are numbered as the jobs were given")
	}
}

func TestLateReleaseComesBeforeAnArrival(t *testing.T) {
	r := run(t, sim.Machine(policy.FIFO(), 1, 1), lab.Job{Work: 4 * ms}, lab.Job{Work: 2 * ms, Burst: ms, Period: 2 * ms}, lab.Job{Work: ms, At: 5 * ms})
	assert.Equal(t, ms, r.Jobs[2].Response)
}

func TestPeriodicJobIsReleasedFromItsArrival(t *testing.T) {
	recorder, cfg := trace.NewRecorder(0), sim.Machine(policy.FIFO(), 1, 1)
	cfg.Tracer = recorder
	r := run(t, cfg, lab.Job{Work: 2 * ms, At: 3 * ms, Burst: ms, Period: 5 * ms, Deadline: 2 * ms}, lab.Job{Work: 2 * ms}, lab.Job{Work: 4 * ms, At: 6 * ms})
	assert.Equal(t, 1, r.Misses)
	note := func(at time.Duration, kind uthread.NoteKind) uthread.Note {
		return uthread.Note{Time: at * ms, Kind: kind, CPU: -1, Thread: 1}
	}
	assert.Equal(t, []uthread.Note{note(3, uthread.Released), note(5, uthread.Due), note(8, uthread.Released), note(10, uthread.Due), note(10, uthread.Missed)},
		recorder.Trace().Notes)
}

func TestRefusedJobIsLeftOut(t *testing.T) {
	hard := lab.Job{Name: "=1+1", Work: 3 * ms, Burst: 3 * ms, Period: 5 * ms, Hard: true}
	r := run(t, sim.Machine(policy.RateMonotonic(), 1, 1), hard, hard, lab.Job{Work: 1500, At: 10 * ms})
	assert.ErrorIs(t, r.Jobs[1].Refused, policy.ErrRefused)
	assert.Equal(t, [2]int{1, 2}, [2]int{r.Refusals, r.Turnaround.Count})

	var out strings.Builder
	sheet := lab.NewSheet(&out)
	require.NoError(t, sheet.Add("@rm", r))
	require.NoError(t, sheet.Add("again", r))
	assert.Regexp(t, `^policy,name,at_ms,work_ms,response_ms,turnaround_ms,waiting_ms,switches,preemptions,migrations,misses,refused
'@rm,'=1\+1,0,3,0,3,0,1,0,0,0,
'@rm,'=1\+1,0,3,,,,,,,,".*hard thread refused.*"
'@rm,3,10,0.0015,0,0.0015,0,1,0,0,0,
again,`, out.String())
}

func TestHardJobIsHeldToItsBudget(t *testing.T) {
	j := lab.Job{Work: 3 * ms, Burst: 3 * ms, Period: 10 * ms, Hard: true}
	_, err := lab.Run(t.Context(), uthread.Config{}, []lab.Job{j})
	assert.ErrorContains(t, err, "in real time a hard job needs a budget")
	j.Budget = 2 * ms
	assert.Equal(t, 11*ms, run(t, sim.Machine(policy.EDF(), 1, 1), j).Makespan)
}

func TestEveryPolicyRunsJobsInRealTime(t *testing.T) {
	jobs := []lab.Job{{Work: 3 * ms}, {Work: ms, At: ms, Burst: ms / 2, IO: ms}, {Work: ms, At: 2 * ms, Burst: ms / 2, Period: ms}, {Work: ms / 10, At: 12 * ms}}
	for name, p := range sim.Policies() {
		for cpus := 1; cpus <= 2; cpus++ {
			for _, o := range run(t, uthread.Config{Policy: p, CPUs: cpus, Isolated: true}, jobs...).Jobs {
				assert.GreaterOrEqual(t, o.CPUTime, o.Job.Work, name)
				assert.True(t, o.Response >= 0 && o.Turnaround > o.Response, name)
			}
		}
	}
}

// The first job takes no tick of its own, and would run for an hour.
func TestArrivalInRealTimeInterruptsABusyCPU(t *testing.T) {
	for _, p := range []policy.Policy{policy.RoundRobin(), policy.Priority(), policy.EEVDF()} {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		var ended atomic.Bool
		cfg := uthread.Config{Policy: p, Tracer: tracer(func(e uthread.Event) { ended.CompareAndSwap(false, e.Kind == uthread.Ended) })}
		go func() {
			rig.Await(t, "the second job has ended", ended.Load)
			cancel()
		}()
		_, err := lab.Run(ctx, cfg, []lab.Job{{Work: time.Hour}, {Work: 1, At: 20 * ms, Priority: 1}, {Work: 1, At: time.Hour}})
		assert.ErrorIs(t, err, context.Canceled)
		cancel()
	}
}

// The runtime starts, and finds nothing to do, at about the moment that it is given its jobs.
func TestStartIsNoDeadlock(t *testing.T) {
	for range 200 + rig.Scale(2000) {
		run(t, sim.Machine(policy.FIFO(), 1, 1), lab.Job{Work: 1})
	}
}

// The runtime has long been asleep by then.
func TestArrivalInRealTimeWakesAnIdleRuntime(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err := lab.Run(ctx, uthread.Config{Isolated: true}, []lab.Job{{Work: 1, At: 150 * ms}})
	assert.NoError(t, err)
}

type tracer func(uthread.Event)

func (fn tracer) Record(e uthread.Event) { fn(e) }

func TestManyJobsAtOnce(t *testing.T) {
	n := rig.Scale(30_000)
	r := run(t, sim.Machine(policy.RoundRobin(), 1, 1), slices.Repeat([]lab.Job{{Work: 2 * ms}}, n)...)
	assert.Equal(t, sim.Ticks(2*n), r.Turnaround.Max)
	assert.Equal(t, sim.Ticks(n/2-1), r.Response.P50)
}

func TestBadJobsAreRefused(t *testing.T) {
	for message, jobs := range map[string][]lab.Job{
		"there are 0 jobs":                nil,
		"job 2: work must be given":       {{Work: 1}, {}},
		"job A: each time must be from 0": {{Name: "A", Work: 1, At: -1}},
		"weight must be":                  {{Work: 1, Weight: -1}},
		"budget and hard need period":     {{Work: 1, Hard: true}},
		"deadline must be from burst":     {{Work: 1, Burst: 2, Period: 3, Deadline: 1}},
		"its affinity names CPU 1":        {{Work: 1, Affinity: policy.OnCPUs(1)}},
	} {
		_, err := lab.Run(t.Context(), uthread.Config{Virtual: true}, jobs)
		assert.ErrorContains(t, err, message)
	}
}
