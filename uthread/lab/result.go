package lab

import (
	"slices"
	"strconv"
	"time"

	"github.com/weft/weft/internal/histogram"
	"github.com/weft/weft/uthread"
)

// A Result is how a workload fared.
type Result struct {
	Jobs []Outcome // in the order given
	Metrics
}

// Metrics sums up a run. All but Refusals leave out the jobs that were refused.
type Metrics struct {
	Response, Turnaround, Waiting Summary
	WakeUps                       uthread.Percentiles // from the end of a job's IO, or its release, until it ran

	Makespan    time.Duration // from 0 until the last job ended
	Utilization float64       // the part of the CPUs' time, until then, that went on the jobs' work and not on switches or idling

	Switches, Preemptions, Migrations, Misses, Refusals int // totals
}

// An Outcome is how one job fared.
type Outcome struct {
	Job        *Job
	Response   time.Duration // from its arrival until it first ran
	Turnaround time.Duration // from its arrival until it ended
	uthread.ThreadStats
	Refused error // why the policy did not admit it, if it never ran
}

func (o Outcome) pending() bool { return o.Turnaround == 0 && o.Refused == nil }

// A Summary sums up one time over all the jobs. The percentiles are exact.
type Summary struct {
	Mean time.Duration
	uthread.Percentiles
}

// Name returns that of job i or, if it has none, its number, from 1.
func (r *Result) Name(i int) string { return label(r.Jobs[i].Job, i) }

func label(j *Job, index int) string {
	if j.Name == "" {
		return strconv.Itoa(index + 1)
	}
	return j.Name
}

func summarize(outcomes []Outcome, cpus int, wakeUps uthread.Percentiles) *Result {
	r := &Result{Jobs: outcomes, Metrics: Metrics{WakeUps: wakeUps}}
	var ran float64 // a sum of Durations could overflow
	for i := range outcomes {
		o := &outcomes[i]
		if o.Refused != nil {
			r.Refusals++
			continue
		}
		ran += float64(o.CPUTime)
		r.Makespan = max(r.Makespan, o.Job.At+o.Turnaround)
		r.Switches, r.Preemptions = r.Switches+o.Switches, r.Preemptions+o.Preemptions
		r.Migrations, r.Misses = r.Migrations+o.Migrations, r.Misses+o.Misses
	}
	r.Utilization = ran / float64(max(r.Makespan, 1)) / float64(cpus)

	times := make([]time.Duration, 0, len(outcomes))
	over := func(timeOf func(*Outcome) time.Duration) Summary {
		times = times[:0]
		for i := range outcomes {
			if o := &outcomes[i]; o.Refused == nil {
				times = append(times, timeOf(o))
			}
		}
		return summaryOf(times)
	}
	r.Response = over(func(o *Outcome) time.Duration { return o.Response })
	r.Turnaround = over(func(o *Outcome) time.Duration { return o.Turnaround })
	r.Waiting = over(func(o *Outcome) time.Duration { return o.Waiting })
	return r
}

// summaryOf sorts times.
func summaryOf(times []time.Duration) Summary {
	if len(times) == 0 {
		return Summary{}
	}
	slices.Sort(times)
	var total float64
	for _, d := range times {
		total += float64(d)
	}
	at := func(fraction float64) time.Duration { return times[histogram.Rank(fraction, len(times))-1] }
	return Summary{time.Duration(total / float64(len(times))),
		uthread.Percentiles{Count: len(times), P50: at(0.5), P90: at(0.9), P99: at(0.99), P999: at(0.999), Max: at(1)}}
}
