package explore

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/weft/weft/internal/settings"
)

// Options sets up a search. The zero value is usable.
type Options struct {
	// Seed picks the random schedules. The same options and program always give the same search.
	Seed uint64
	// Runs is the most schedules to try. 0 means 10,000 or, for Exhaustive and Reduced, as many as it takes.
	Runs int
	// Strategy says which schedules to try.
	Strategy Strategy
	// Preemptions bounds the schedules that an exhaustive search covers. 0 means 2. It may be ZeroPreemptions.
	// Reduced has no bound.
	Preemptions int
	// MaxSteps is how many steps of a run the strategy decides. A longer run is given as many again under fair
	// round robin, and if it has not ended by then it fails with ErrLivelock. 0 means 100,000.
	MaxSteps int
	// CPUs is how many are simulated. 0 means 1. On 2, a thread that is masked or Unpreemptible excludes nobody. A greater
	// number gives the same search as 2.
	CPUs int

	// Shards splits the search into that many parts, for separate processes, and Shard says which part this is,
	// from 0. Each part makes up to Runs runs. 0 means one part.
	Shard, Shards int

	// Progress is told how far a long search has got, and warned if a run stops making steps. It is written to
	// from another goroutine. nil means standard error.
	Progress io.Writer
	// ProgressEvery is how often. 0 means 5 s.
	ProgressEvery time.Duration
}

// ZeroPreemptions, as a bound, covers only the schedules in which each thread runs until it blocks, yields or ends.
const ZeroPreemptions = -1

// A Strategy is a way to choose schedules.
type Strategy uint8

// The strategies.
const (
	// Mix takes turns among Random, PCT, Exhaustive, and priorities by call stack, which single out one of many like
	// threads. Its exhaustive part tries fewer preemptions before more.
	Mix Strategy = iota
	// Random switches threads at random, rarely in some runs and often in others.
	Random
	// PCT is probabilistic concurrency testing: threads have random priorities, which change at a few random steps.
	// It suits bugs that need one thread to get far ahead of another.
	PCT
	// Exhaustive tries every schedule with at most Options.Preemptions preemptions, once each.
	Exhaustive
	// Reduced is partial-order reduction. It covers every schedule, whatever Options.Preemptions says, but tries only one
	// of those that differ just in the order of steps on different objects. It cannot see plain variables, so threads
	// must share those only under a lock or the like. It cannot be split into shards.
	Reduced
)

// String returns the strategy's name.
func (s Strategy) String() string {
	if names := [...]string{"mix", "random", "PCT", "exhaustive", "reduced"}; int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("Strategy(%d)", uint8(s))
}

// systematic reports whether s goes on until it has covered its schedules.
func (s Strategy) systematic() bool { return s == Exhaustive || s == Reduced }

const (
	defaultRuns          = 10_000
	defaultPreemptions   = 2
	defaultProgressEvery = 5 * time.Second
)

// withDefaults checks o and fills in its zero values, but for Runs. Afterwards Preemptions is a plain number.
func (o Options) withDefaults() (Options, error) {
	bad := func(field string, value any, rule string) (Options, error) {
		return o, fmt.Errorf("%w: Options.%s is %v; it must %s", ErrInvalid, field, value, rule)
	}
	switch {
	case o.Runs < 0:
		return bad("Runs", o.Runs, "not be negative")
	case o.Strategy > Reduced:
		return bad("Strategy", o.Strategy, "be Mix, Random, PCT, Exhaustive or Reduced")
	case o.Preemptions < ZeroPreemptions:
		return bad("Preemptions", o.Preemptions, "be ZeroPreemptions, or not negative")
	case o.MaxSteps < 0 || o.MaxSteps > settings.MostSteps:
		return bad("MaxSteps", o.MaxSteps, fmt.Sprint("be from 0 to ", settings.MostSteps))
	case o.CPUs < 0:
		return bad("CPUs", o.CPUs, "not be negative")
	case o.Shards < 0:
		return bad("Shards", o.Shards, "not be negative")
	case o.Shard < 0 || o.Shard >= max(o.Shards, 1):
		return bad("Shard", o.Shard, fmt.Sprintf("be from 0 to %d, as Shards is %d", max(o.Shards, 1)-1, o.Shards))
	case o.Strategy == Reduced && o.Shards > 1:
		return bad("Shards", o.Shards, "be 0 or 1 for Reduced, which learns from each run what to try next and so cannot be split")
	case o.ProgressEvery < 0:
		return bad("ProgressEvery", o.ProgressEvery, "not be negative")
	}
	if o.Preemptions == 0 {
		o.Preemptions = defaultPreemptions
	}
	o.Preemptions, o.CPUs, o.Shards = max(o.Preemptions, 0), max(o.CPUs, 1), max(o.Shards, 1)
	if o.MaxSteps == 0 {
		o.MaxSteps = settings.DefaultSteps
	}
	if o.Progress == nil {
		o.Progress = os.Stderr
	}
	if o.ProgressEvery == 0 {
		o.ProgressEvery = defaultProgressEvery
	}
	return o, nil
}
