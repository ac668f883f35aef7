package lab

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A Job describes one thread. Only Work must be set.
type Job struct {
	Name string
	Work time.Duration // the CPU time that it needs in all; the policy is told this as its estimate
	At   time.Duration // when it arrives

	// With IO it sleeps that long after each Burst of work. With Period it does one Burst in each period, from At.
	Burst, IO, Period time.Duration
	Deadline          time.Duration // how long after its release a periodic burst must end; 0 means Period
	Budget            time.Duration // what the policy is told that one needs at most; 0 means Burst
	Hard              bool          // a periodic job must pass the policy's test for admission, and is held to its Budget

	Priority, Nice int
	Weight         int // 0 if it follows from Nice
	Affinity       policy.Affinity
}

const (
	// MaxJobs is the most that a workload may have.
	MaxJobs = 5_000_000

	maxTime   = 10_000 * time.Hour    // of any one field
	maxPauses = 1_000_000 * time.Hour // between a job's bursts, in all; well within the range of the clock
)

func (j *Job) check() error {
	switch {
	case j.Work <= 0:
		return errors.New("work must be given, and more than 0")
	case min(j.At, j.Burst, j.IO, j.Period, j.Deadline, j.Budget) < 0 || max(j.Work, j.At, j.Burst, j.IO, j.Period) > maxTime:
		return fmt.Errorf("each time must be from 0 to %dh", maxTime/time.Hour)
	case j.Nice < -20 || j.Nice > 20:
		return errors.New("nice must be from -20 to 20")
	case j.Weight < 0 || j.Weight > policy.MaxWeight:
		return fmt.Errorf("weight must be from 1 to %d", policy.MaxWeight)
	case j.Period > 0 && j.IO > 0:
		return errors.New("period does not go with io")
	case j.Burst > 0 && j.IO == 0 && j.Period == 0:
		return errors.New("burst goes together with io or period")
	case j.Burst == 0 && (j.IO > 0 || j.Period > 0):
		return errors.New("burst goes together with io or period; give it, to say how much work comes between the pauses")
	case j.Period == 0 && (j.Deadline > 0 || j.Budget > 0 || j.Hard):
		return errors.New("deadline, budget and hard need period")
	case j.Period > 0 && j.Burst > j.Period:
		return errors.New("burst is longer than period")
	case j.Deadline > 0 && (j.Deadline < j.Burst || j.Deadline > j.Period):
		return errors.New("deadline must be from burst to period")
	case j.Budget > cmp.Or(j.Deadline, j.Period):
		return errors.New("budget is longer than the deadline")
	case max(j.IO, j.Period) > maxPauses/(j.Work/j.firstBurst()):
		return fmt.Errorf("it would last over %dh; use a longer burst, or a shorter io or period", maxPauses/time.Hour)
	}
	return nil
}

// checkOn is check for a job that is about to run on a machine.
func (j *Job) checkOn(cfg *uthread.Config) error {
	if named := j.Affinity.CPUs(); named != nil && slices.Max(named) >= cfg.CPUs {
		return fmt.Errorf("its affinity names CPU %d, but they are numbered from 0 to %d", slices.Max(named), cfg.CPUs-1)
	} else if j.Hard && j.Budget == 0 && !cfg.Virtual {
		return errors.New("in real time a hard job needs a budget, with a margin over its burst; or it would be held back at the end of each")
	}
	return j.check()
}

func (j *Job) firstBurst() time.Duration { return min(cmp.Or(j.Burst, j.Work), j.Work) }

// appendOptions adds those of j's thread.
func (j *Job) appendOptions(opts []uthread.Option) []uthread.Option {
	opts = append(opts, uthread.WithName(j.Name), uthread.WithPriority(j.Priority), uthread.WithNice(j.Nice), uthread.WithEstimate(j.Work))
	if j.Period > 0 {
		opts = append(opts, uthread.WithPeriod(policy.Periodic{Period: j.Period, Budget: cmp.Or(j.Budget, j.Burst), Deadline: j.Deadline, Hard: j.Hard}))
	}
	if j.Weight > 0 {
		opts = append(opts, uthread.WithWeight(j.Weight))
	}
	if cpus := j.Affinity.CPUs(); cpus != nil {
		opts = append(opts, uthread.WithAffinity(cpus...))
	}
	return opts
}
