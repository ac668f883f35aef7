package lab

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// The workloads of Check.

var scenarios = []scenario{
	{name: "a mix of jobs", jobs: mixed, twice: true},
	{name: "jobs that yield and change their settings", jobs: mixed, twice: true, setUp: func(x *experiment) { x.afterBurst = fidget }},
	{name: "jobs that have affinities", jobs: pinned, twice: true},
	{name: "a crowd of jobs", jobs: func(int) []Job { return slices.Repeat([]Job{{Work: 3 * ms}}, 1100) }},
	{name: "a stream of equal jobs", jobs: func(cpus int) []Job { return stream(cpus, 0) }, timed: true},
	{name: "equal jobs that keep sleeping briefly", jobs: sleepers, timed: true,
		setUp: func(x *experiment) { x.extra = []uthread.Option{uthread.WithEstimate(0)} }}, // or they would not stay equal
	{name: "a long, low job among a stream of short ones", timed: true, unequal: true, jobs: func(cpus int) []Job {
		return append(stream(cpus, patience/2), Job{Name: "low", Work: patience * 3 / 4, Priority: -1, Nice: 1})
	}},
}

// mixed has jobs of every kind, many of them at the same instants, in three busy spells with idle ones between.
func mixed(cpus int) []Job {
	random := rand.New(rand.NewPCG(1, 1))
	upTo := func(n int) time.Duration { return time.Duration(1+random.IntN(n)) * ms }
	jobs := make([]Job, 120*cpus)
	for i := range jobs {
		j := &jobs[i]
		*j = Job{At: time.Duration(i%3)*2*time.Second + 5*upTo(20), Work: upTo(20), Priority: random.IntN(3), Nice: random.IntN(5) - 2}
		switch random.IntN(4) {
		case 0:
			j.Burst, j.IO = upTo(4), upTo(10)
		case 1:
			j.Burst, j.Period = upTo(3), 10*upTo(4)
		}
	}
	return jobs
}

func pinned(cpus int) []Job {
	jobs := mixed(cpus)
	for i := 0; i < len(jobs); i += 2 {
		jobs[i].Affinity = policy.OnCPUs(i/2%cpus, i/14%cpus)
	}
	return jobs
}

// fidget does what a job cannot ask for.
func fidget(j *Job) {
	turn := int((uthread.Now() + j.Work) / ms)
	for i, t := range uthread.Self().Runtime().Threads() {
		if (turn+i)%29 == 0 {
			t.SetPriority(turn % 3)
			t.SetNice(turn%5 - 2)
			t.SetQuantum(time.Duration(turn%3) * ms)
		}
	}
	uthread.Yield()
}

// stream keeps every CPU busy, with a few jobs always waiting.
func stream(cpus int, from time.Duration) (jobs []Job) {
	for at := -4 * checkQuantum; at < 2*patience; at += checkQuantum {
		for range cpus {
			jobs = append(jobs, Job{At: from + max(at, 0), Work: checkQuantum})
		}
	}
	return jobs
}

// sleepers are so many that some of them could keep every CPU busy without the rest.
func sleepers(cpus int) (jobs []Job) {
	for range 4 * cpus {
		jobs = append(jobs, Job{Work: patience * 3 / 4, Burst: ms, IO: ms / 2})
	}
	return jobs
}
