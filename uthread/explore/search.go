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
}

// String sums r up in a line.
func (r Result) String() string {
	switch {
	case r.Failure != nil:
		return fmt.Sprintf("failed in run %d", r.Runs)
	case r.Complete:
		return fmt.Sprintf("no failure in %d runs, which covered every schedule within the bound", r.Runs)
	}
	return fmt.Sprintf("no failure in %d runs, which did not cover every schedule", r.Runs)
}

// A campaign is one search.
type campaign struct {
	*runner
	opts   Options
	result Result

	tree    tree
	walked  bool // the tree has no more to offer
	gaps    bool // it has left some schedules out
	walk    randomWalk
	pct     pct
	length  int    // of the first run, in steps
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
	c.result.Complete = err == nil && c.walked && !c.gaps
	return c.result, err
}

func (c *campaign) more() bool {
	switch exhaustive := c.opts.Strategy == Exhaustive; {
	case exhaustive && c.walked, c.enough != nil && c.enough():
		return false
	case c.opts.Runs > 0:
		return c.result.Runs < c.opts.Runs
	default: // a tree with gaps may have no end
		return c.result.Runs < defaultRuns || exhaustive && !c.gaps
	}
}

// next makes one run. The first of every search takes first choices, to learn how long the program is.
func (c *campaign) next() error {
	const parts = 3
	strategy := c.opts.Strategy
	switch {
	case c.result.Runs == 0:
		err := c.climb()
		c.length = max(min(c.steps, c.maxSteps), 1)
		c.gaps = c.gaps || strategy == Random || strategy == PCT
		return err
	case strategy == Exhaustive, strategy == Mix && !c.walked && c.result.Runs%parts == 0:
		return c.climb()
	}
	// The shards deal out one sequence of seeds among them.
	d := newDice(c.opts.Seed, c.samples*uint64(c.opts.Shards)+uint64(c.opts.Shard))
	c.samples++
	if strategy == Random || strategy == Mix && d.below(2) == 0 {
		c.walk.begin(d, c.length)
		return c.run(&c.walk, nil)
	}
	c.pct.begin(d, c.length, c.opts.Preemptions)
	return c.run(&c.pct, nil)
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
