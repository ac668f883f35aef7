package explore

import (
	"errors"
	"fmt"
)

// Search runs program under one schedule after another, and returns the first failure, shrunk. It returns nil if it
// finds none. It blocks until it has finished, and must be called on an ordinary goroutine.
func Search(opts Options, program func()) *Failure { return Run(opts, program).Failure }

// Run is Search, and also says how much was covered.
func Run(opts Options, program func()) Result { return subject{program: program}.search(opts) }

// A Result is the outcome of a search.
type Result struct {
	// Failure is nil if none was found.
	Failure *Failure
	// Runs is how many schedules were tried. Those tried in shrinking a failure do not count.
	Runs int
	// Complete reports that every schedule within Options.Preemptions, or this shard's part of them, has passed.
	// Only Exhaustive and Mix can tell. It is false if Options.Runs ran out first, or if some run was so long that
	// the search had to step in to keep it fair.
	Complete bool
	// ReducedComplete reports that a Reduced search has come to its end, with no failure and no gap. It says less than
	// Complete, which Reduced never sets, of a program whose threads share plain variables without a lock.
	ReducedComplete bool
}

// String sums r up in a line.
func (r Result) String() string {
	switch {
	case r.Failure != nil:
		return fmt.Sprintf("failed in run %d", r.Runs)
	case r.Complete:
		return fmt.Sprintf("no failure in %d runs, which covered every schedule within the bound", r.Runs)
	case r.ReducedComplete:
		return fmt.Sprintf("no failure in %d runs, which covered every order of the steps that conflict", r.Runs)
	}
	return fmt.Sprintf("no failure in %d runs, which did not cover every schedule", r.Runs)
}

// A campaign is one search.
type campaign struct {
	*runner
	opts   Options
	result Result

	tree    tree
	reduced reducedTree // in its place, for Reduced
	walked  bool        // the tree has no more to offer
	gaps    bool        // it has left some schedules out
	walk    randomWalk
	pct     pct
	stacks  byStack
	length  int    // of the first run, in steps
	crowded bool   // it had so many threads that the tree will be long in getting to its first preemption
	samples uint64 // random runs so far
}

func (s subject) search(opts Options) Result {
	opts, err := opts.withDefaults()
	if err != nil {
		return Result{Failure: &Failure{Err: err}}
	}
	r, err := newRunner(opts, s)
	if err != nil {
		return Result{Failure: &Failure{Err: err}}
	}
	defer r.close()
	result, err := r.search(opts)
	if err != nil {
		result.Failure = r.report(err)
	}
	return result
}

// search makes runs until one fails, and returns that one's error as it is. The run is then r's last, for sample or report.
// opts has its defaults.
func (r *runner) search(opts Options) (Result, error) {
	var err error
	c := &campaign{runner: r, opts: opts, tree: tree{shard: opts.Shard, shards: opts.Shards}}
	if opts.Strategy == Exhaustive {
		c.tree.bound = opts.Preemptions
	}
	for err == nil && c.more() {
		err = c.next()
		c.result.Runs++
		r.monitor.runs.Store(int64(c.result.Runs))
	}
	if covered := err == nil && c.walked && !c.gaps; opts.Strategy == Reduced {
		c.result.ReducedComplete = covered
	} else {
		c.result.Complete = covered
	}
	return c.result, err
}

func (c *campaign) more() bool {
	if c.hasHadEnough() {
		return false
	}
	switch systematic := c.opts.Strategy.systematic(); {
	case systematic && c.walked:
		return false
	case c.opts.Runs > 0:
		return c.result.Runs < c.opts.Runs
	default: // a tree with gaps may have no end
		return c.result.Runs < defaultRuns || systematic && !c.gaps
	}
}

// next makes one run. The first of every search takes first choices, to learn how long the program is.
func (c *campaign) next() error {
	strategy := c.opts.Strategy
	switch {
	case strategy == Reduced:
		return c.climbReduced()
	case c.result.Runs == 0:
		err := c.climb()
		c.length, c.crowded = max(min(c.steps, c.maxSteps), 1), len(c.threads) > crowd
		c.gaps = c.gaps || strategy == Random || strategy == PCT
		return err
	case strategy == Exhaustive, strategy == Mix && !c.walked && c.treeIsNext():
		return c.climb()
	}
	// The shards deal out one sequence of seeds among them.
	d := newDice(c.opts.Seed, c.samples*uint64(c.opts.Shards)+uint64(c.opts.Shard))
	c.samples++
	if strategy == Mix && c.stacksAreNext() {
		c.stacks.begin(d)
		return c.run(&c.stacks, nil)
	}
	if strategy == Random || strategy == Mix && d.below(2) == 0 {
		c.walk.begin(d, c.length)
		return c.run(&c.walk, nil)
	}
	fewestDrops := 0
	if strategy == Mix { // with none, it would only repeat what priorities by call stack do
		fewestDrops = 1
	}
	c.pct.begin(d, c.length, c.opts.Preemptions, fewestDrops)
	return c.run(&c.pct, nil)
}

const (
	crowd     = 8   // threads
	earlyRuns = 300 // in which priorities by call stack find most of what they ever will
)

// treeIsNext gives the tree a third of Mix's runs, but fewer of the early ones if it has little hope in those.
func (c *campaign) treeIsNext() bool {
	if c.crowded && c.result.Runs < earlyRuns {
		return c.result.Runs%12 == 0
	}
	return c.result.Runs%3 == 0
}

// stacksAreNext gives priorities by call stack a quarter of Mix's random runs, and half of the early ones if there is a crowd.
func (c *campaign) stacksAreNext() bool {
	return c.samples%4 == 1 || c.samples%4 == 3 && c.crowded && c.result.Runs < earlyRuns
}

// climbReduced runs the reduced tree's next schedule.
func (c *campaign) climbReduced() error {
	c.reduced.begin()
	if err := c.run(&c.reduced, nil); err != nil {
		return err
	}
	if err := c.reduced.learn(c.runner); err != nil {
		return err
	}
	c.gaps, c.walked = c.reduced.gaps, !c.reduced.advance()
	return nil
}

// climb runs the tree's next schedule.
func (c *campaign) climb() error {
	err := c.run(&c.tree, nil)
	lost := c.aborted != nil && errors.Is(err, c.aborted)
	if err == nil {
		err = c.tree.verify()
		lost = err != nil
	}
	switch {
	case lost && c.opts.Strategy == Mix: // random schedules can still find bugs in such a program
		c.walked, c.gaps = true, true
		c.monitor.say("explore: going on with random schedules only, because of this:\n%v", err)
		return nil
	case err != nil:
		return err
	}
	c.gaps = c.gaps || c.overruled
	if !c.tree.advance() {
		c.walked = c.tree.bound == c.opts.Preemptions
		c.tree.bound++
	}
	return nil
}
