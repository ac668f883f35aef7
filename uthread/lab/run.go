package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/engine/simulation"
	"github.com/weft/weft/uthread/policy"
)

// Run runs jobs on a new runtime until they have all ended, or ctx is done. cfg is as for uthread.Run, so set Virtual for simulated
// time; but CPUs of 0 means one. The result refers to jobs, and does not copy them.
//
// Each job's thread is created as it arrives, and there is no other thread. Jobs that arrive together do so in the order given, after
// the slices that end at that instant and before the sleepers that wake. A tracer is told of job i as thread i+1, and of times
// as the jobs have them.
func Run(ctx context.Context, cfg uthread.Config, jobs []Job) (*Result, error) {
	return (&experiment{jobs: jobs}).run(ctx, cfg)
}

// An experiment is one call of Run.
type experiment struct {
	jobs []Job

	// For Check.
	afterBurst func(*Job)       // called by each job's thread
	extra      []uthread.Option // for each
	limit      time.Duration    // when to give up; 0 for never

	virtual  bool
	runtime  *uthread.Runtime
	outcomes []Outcome
	order    []int32 // of arrival, as indexes of jobs

	// The feed's.
	started bool
	arrived int
	origin  time.Duration     // on the runtime's clock
	options [9]uthread.Option // reused
}

func (x *experiment) run(ctx context.Context, cfg uthread.Config) (*Result, error) {
	cfg.CPUs, x.virtual = cmp.Or(cfg.CPUs, 1), cfg.Virtual
	if err := x.prepare(&cfg); err != nil {
		return nil, err
	}
	if notes, ok := cfg.Tracer.(uthread.NoteTracer); ok {
		cfg.Tracer = noteRenumberer{renumberer{notes, x}, notes}
	} else if cfg.Tracer != nil {
		cfg.Tracer = renumberer{cfg.Tracer, x}
	}
	if cfg.Warn == nil && cfg.Virtual { // it could only be told of an error, which Run returns
		cfg.Warn = func(error) {}
	}
	var err error
	if x.runtime, err = uthread.Start(cfg); err != nil {
		return nil, err
	}
	core.RuntimeOf(x.runtime).Feed(x.feed)
	if err := x.runtime.Stop(ctx); err != nil {
		return nil, err
	}
	return summarize(x.outcomes, cfg.CPUs, x.runtime.WakeUps()), nil
}

func (x *experiment) prepare(cfg *uthread.Config) error {
	if len(x.jobs) == 0 || len(x.jobs) > MaxJobs {
		return fmt.Errorf("lab: there are %d jobs; there must be from 1 to %d", len(x.jobs), MaxJobs)
	}
	x.outcomes, x.order = make([]Outcome, len(x.jobs)), make([]int32, len(x.jobs))
	for i := range x.jobs {
		j := &x.jobs[i]
		if err := j.checkOn(cfg); err != nil {
			return fmt.Errorf("lab: job %s: %w", label(j, i), err)
		}
		x.outcomes[i].Job, x.order[i] = j, int32(i)
	}
	slices.SortFunc(x.order, func(a, b int32) int { return cmp.Or(cmp.Compare(x.jobs[a].At, x.jobs[b].At), cmp.Compare(a, b)) })
	return nil
}

// feed starts the jobs that have arrived, and returns when the next will. The scheduler calls it.
func (x *experiment) feed(now time.Duration) (next time.Duration) {
	if !x.started {
		x.started, x.origin = true, now
	}
	for ; x.arrived < len(x.order); x.arrived++ {
		o := &x.outcomes[x.order[x.arrived]]
		arrival := x.origin + o.Job.At
		if arrival > now {
			return arrival
		}
		t := x.runtime.Go(func() { x.work(o, arrival) }, append(o.Job.appendOptions(x.options[:0]), x.extra...)...)
		if t.State() == uthread.Dead {
			o.Refused = t.Join()
		} else if x.virtual {
			simulation.Prework(core.ThreadOf(t), o.Job.firstBurst())
		}
	}
	return x.awaitLimit(now)
}

// awaitLimit is the end of feed.
func (x *experiment) awaitLimit(now time.Duration) (next time.Duration) {
	if now < x.limit {
		return x.limit
	} else if x.limit > 0 {
		if i := slices.IndexFunc(x.outcomes, Outcome.pending); i >= 0 {
			x.stop(fmt.Errorf("job %s had not ended after %v", label(&x.jobs[i], i), x.limit))
		}
	}
	return policy.Forever
}

// stop is for the scheduler's own calls: the feed, and a tracer.
func (x *experiment) stop(cause error) { core.RuntimeOf(x.runtime).Stop(cause) }

// work is a job's thread.
func (x *experiment) work(o *Outcome, arrival time.Duration) {
	j := o.Job
	if x.virtual { // the feed has seen to the first burst
		o.Response = simulation.Began(core.Current().Thread) - arrival
	} else {
		o.Response = uthread.Now() - arrival
		uthread.Work(j.firstBurst())
	}
	for left := j.Work - j.firstBurst(); ; left -= j.Burst {
		if x.afterBurst != nil {
			x.afterBurst(j)
		}
		if left <= 0 {
			break
		} else if j.Period > 0 {
			uthread.NextPeriod()
		} else {
			uthread.Sleep(j.IO)
		}
		uthread.Work(min(j.Burst, left))
	}
	if t := core.Current(); j.Period > 0 { // NextPeriod would also wait for a release
		t.EnterScheduler()
		t.EndJob()
		t.LeaveScheduler()
	}
	o.Turnaround, o.ThreadStats = uthread.Now()-arrival, uthread.Self().Stats()
}

// A renumberer gives a tracer each thread under the number of its job, where the runtime numbers them as they arrive, and each time
// as from the start of the workload.
type renumberer struct {
	tracer uthread.Tracer
	*experiment
}

func (r renumberer) job(thread uint64) uint64 {
	if thread == 0 {
		return 0
	}
	return uint64(r.order[thread-1]) + 1
}

func (r renumberer) Record(e uthread.Event) {
	e.Time, e.Thread, e.By = max(e.Time-r.origin, 0), r.job(e.Thread), r.job(e.By)
	r.tracer.Record(e)
}

type noteRenumberer struct {
	renumberer
	notes uthread.NoteTracer
}

func (r noteRenumberer) Note(n uthread.Note) {
	n.Time, n.Thread = max(n.Time-r.origin, 0), r.job(n.Thread)
	r.notes.Note(n)
}
