package lab

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// What Check may find.
var (
	// ErrLost matches the report of a policy under which some job never ends: it loses a task, gives a bad answer or panics.
	ErrLost = errors.New("lab: the policy does not run every job to its end")
	// ErrStarved matches the report of one that keeps a job waiting for as long as others want the CPU.
	ErrStarved = errors.New("lab: the policy starves a job")
	// ErrUnrepeatable matches the report of one that schedules the same jobs differently from run to run.
	ErrUnrepeatable = errors.New("lab: the policy is not repeatable")
)

// CheckOptions says what Check should let pass. The zero value lets nothing.
type CheckOptions struct {
	// Strict says that the policy is meant to keep a long or low job waiting for as long as better ones come, as Priority and SRPT are.
	// It must still starve none among equals.
	Strict bool
}

// Check tests a policy in simulated time, on one to three CPUs, and returns nil if it conforms: it loses nothing, starves nothing, and is
// repeatable. Otherwise the error tells each kind of fault with the workload that showed it. newPolicy is called for each run.
func Check(newPolicy func() policy.Policy, opts CheckOptions) error {
	if newPolicy == nil || newPolicy() == nil {
		return errors.New("lab: Check needs a function that returns a policy")
	}
	found := map[error]error{}
	for _, s := range scenarios(opts) {
		for cpus := 1; cpus <= 3 && found[ErrLost] == nil; cpus++ {
			if kind, err := s.try(newPolicy, cpus); kind != nil && found[kind] == nil {
				found[kind] = fmt.Errorf("%w: with %s, on %s: %w", kind, s.name, countCPUs(cpus), err)
			}
		}
	}
	return errors.Join(found[ErrLost], found[ErrStarved], found[ErrUnrepeatable])
}

// A scenario is a workload that shows up some kind of fault.
type scenario struct {
	name     string
	jobs     func(cpus int) []Job
	setUp    func(*experiment)
	patience time.Duration // how long a job may have to wait; 0 for any time
}

const (
	ms           = time.Millisecond
	checkQuantum = 2 * ms
	streamLength = 12 * time.Second
)

func scenarios(opts CheckOptions) []scenario {
	all := []scenario{
		{name: "a mix of jobs", jobs: mixed},
		{name: "jobs that yield and change their settings", jobs: mixed, setUp: func(x *experiment) { x.afterBurst = fidget }},
		{name: "a stream of equal jobs", jobs: func(cpus int) []Job { return stream(cpus, streamLength/4) }, patience: streamLength / 8},
		{name: "equal jobs that keep sleeping briefly", jobs: sleepers, patience: streamLength / 8,
			setUp: func(x *experiment) { x.extra = []uthread.Option{uthread.WithEstimate(0)} }}, // or they would not stay equal
	}
	if opts.Strict {
		return all
	}
	return append(all, scenario{name: "a long, low job among a stream of short ones", patience: streamLength * 3 / 4, jobs: func(cpus int) []Job {
		return append(stream(cpus, streamLength), Job{Name: "low", At: 10 * ms, Work: 8 * checkQuantum, Priority: -1, Nice: 1})
	}})
}

// try returns the kind of fault that it finds, or nil, and what showed it.
func (s *scenario) try(newPolicy func() policy.Policy, cpus int) (kind, err error) {
	jobs := s.jobs(cpus)
	run := func() (*Result, error) {
		x := &experiment{jobs: jobs, limit: 10 * streamLength}
		if s.setUp != nil {
			s.setUp(x)
		}
		return x.run(context.Background(), uthread.Config{Virtual: true, CPUs: cpus, Quantum: checkQuantum, Policy: newPolicy()})
	}
	first, err := run()
	if err != nil {
		return ErrLost, err
	}
	for i, o := range first.Jobs {
		if o.Refused != nil {
			return ErrLost, fmt.Errorf("job %s was refused: %w", first.Name(i), o.Refused)
		} else if s.patience > 0 && o.Job.IO == 0 && o.Waiting > s.patience || s.patience > 0 && o.Response > s.patience {
			return ErrStarved, fmt.Errorf("job %s, with %v of work, waited %v", first.Name(i), o.Job.Work, max(o.Waiting, o.Response))
		}
	}
	if s.patience > 0 {
		if first.WakeUps.Max > s.patience {
			return ErrStarved, fmt.Errorf("a job waited %v after it woke", first.WakeUps.Max)
		}
		return nil, nil
	}
	again, err := run()
	if err != nil {
		return ErrLost, err
	}
	for i, o := range again.Jobs {
		if before := first.Jobs[i]; o.Turnaround != before.Turnaround || o.Response != before.Response || o.ThreadStats != before.ThreadStats {
			return ErrUnrepeatable, fmt.Errorf("job %s took %v in %d turns, and then %v in %d; does the policy depend on map order, "+
				"the real clock, unseeded random numbers or an earlier run?", first.Name(i), before.Turnaround, before.Switches, o.Turnaround, o.Switches)
		}
	}
	return nil, nil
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
func stream(cpus int, length time.Duration) (jobs []Job) {
	for at := -4 * checkQuantum; at < length; at += checkQuantum {
		for range cpus {
			jobs = append(jobs, Job{At: max(at, 0), Work: checkQuantum})
		}
	}
	return jobs
}

// sleepers are so many that some of them could keep every CPU busy without the rest.
func sleepers(cpus int) (jobs []Job) {
	for range 4 * cpus {
		jobs = append(jobs, Job{Work: streamLength / 8, Burst: ms, IO: ms / 2})
	}
	return jobs
}
