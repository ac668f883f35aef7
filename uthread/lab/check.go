package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/dispatch"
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
	// MayStarveLow says that the policy is meant to keep a long or low job waiting for as long as better ones come, as Priority and SRPT
	// are. It must still starve none among equals.
	MayStarveLow bool
}

// Check tests a policy in simulated time, on one to three CPUs, and returns nil if it conforms: it loses nothing, starves nothing, and is
// repeatable. Otherwise the error tells each kind of fault with the workload that showed it. newPolicy is called for each run.
//
// To starve a job is to keep it waiting for two seconds on end. A policy that runs each job to its end, as FIFO does, may pass.
func Check(newPolicy func() policy.Policy, opts CheckOptions) error {
	if newPolicy == nil || newPolicy() == nil {
		return errors.New("lab: Check needs a function that returns a policy")
	}
	if _, err := dispatch.New(newPolicy(), policy.Machine{CPUs: 1, Quantum: checkQuantum}); err != nil {
		return err
	}
	found := map[error]error{}
	for _, s := range scenarios {
		if s.unequal && opts.MayStarveLow {
			continue
		}
		for cpus := 1; cpus <= 3 && found[ErrLost] == nil; cpus++ {
			if f := s.try(newPolicy, cpus); f != nil && found[f.kind] == nil {
				found[f.kind] = fmt.Errorf("%w: with %s, on %s: %w", f.kind, s.name, countCPUs(cpus), f.cause)
			}
		}
	}
	return errors.Join(found[ErrLost], found[ErrStarved], found[ErrUnrepeatable])
}

// A scenario is a workload that shows up some kind of fault. Any may show that a job is lost.
type scenario struct {
	name  string
	jobs  func(cpus int) []Job
	setUp func(*experiment)

	twice   bool // it is run again, to compare
	timed   bool // no job may be starved
	unequal bool // but some policies are meant to
}

const (
	ms           = time.Millisecond
	checkQuantum = 2 * ms
	patience     = 2 * time.Second
	mostTurns    = 300_000 // in one run; with slices of 0.1 ms it needs 200,000
)

// A fault is one of the three errors, and what showed it.
type fault struct{ kind, cause error }

func (s *scenario) try(newPolicy func() policy.Policy, cpus int) *fault {
	jobs := s.jobs(cpus)
	first, f := s.run(newPolicy(), cpus, jobs)
	if f != nil || !s.twice {
		return f
	}
	again, f := s.run(newPolicy(), cpus, jobs)
	if f != nil {
		return f
	}
	for i, o := range again.Jobs {
		if before := first.Jobs[i]; o.Turnaround != before.Turnaround || o.Response != before.Response || o.ThreadStats != before.ThreadStats {
			return &fault{ErrUnrepeatable, fmt.Errorf("job %s took %v in %d turns, and then %v in %d; the policy may depend on map order, "+
				"the real clock, unseeded random numbers or an earlier run", first.Name(i), before.Turnaround, before.Switches, o.Turnaround, o.Switches)}
		}
	}
	return nil
}

func (s *scenario) run(p policy.Policy, cpus int, jobs []Job) (*Result, *fault) {
	x := &experiment{jobs: jobs, limit: 2 * time.Minute}
	if s.setUp != nil {
		s.setUp(x)
	}
	w := &watcher{experiment: x, since: make([]time.Duration, len(jobs))}
	r, err := x.run(context.Background(), uthread.Config{Virtual: true, CPUs: cpus, Quantum: checkQuantum, Policy: p, Tracer: w})
	if err != nil {
		return nil, &fault{ErrLost, err}
	}
	for i, o := range r.Jobs {
		if o.Refused != nil && !errors.Is(o.Refused, dispatch.ErrNoAffinity) { // a policy need not know its CPUs
			return nil, &fault{ErrLost, fmt.Errorf("job %s was refused: %w", r.Name(i), o.Refused)}
		}
	}
	if s.timed && w.longest > patience {
		return nil, &fault{ErrStarved, fmt.Errorf("job %s, with %v of work, waited %v on end", r.Name(w.who), jobs[w.who].Work, w.longest)}
	}
	return r, nil
}

// A watcher is a tracer that finds the longest wait, and ends a run that would take all day.
type watcher struct {
	*experiment
	since   []time.Duration // by job
	turns   int
	longest time.Duration
	who     int
}

func (w *watcher) Record(e uthread.Event) {
	job := int(e.Thread - 1)
	if e.Kind != uthread.Ran {
		w.since[job] = e.Time
		return
	}
	if waited := e.Time - w.since[job]; waited > w.longest {
		w.longest, w.who = waited, job
	}
	if w.turns++; w.turns == mostTurns {
		w.stop(fmt.Errorf("there were %d switches in the first %v; a slice is a time.Duration, so 10 is ten nanoseconds", w.turns, e.Time))
	}
}

// Note has the policy's Publish called.
func (*watcher) Note(uthread.Note) {}
