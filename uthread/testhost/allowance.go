package testhost

import "time"

// An allowance is how long a stage of a job goes on. So that little depends on the machine's speed, a stage that has had too few runs
// may overrun by as long as runTime.
type allowance struct {
	time  time.Duration // 0 is no limit
	least uint64        // runs
}

var (
	// The shrinker's first stage takes up to 20 runs on a long schedule, and a few more usually remove most of the preemptions.
	forShrinking = allowance{5 * time.Second, 32}
	// To look for a run that passes.
	forLuck = allowance{time: time.Second}
)

// forSearching has two runs, since the first is the same in every part of a search.
func forSearching(budget time.Duration) allowance { return allowance{budget, 2} }

func (a allowance) isSpent(taken time.Duration, runs uint64) bool {
	return a.time > 0 && taken > a.time && (runs >= a.least || taken > a.time+runTime)
}

// allow begins a stage.
func (w *worker) allow(a allowance) {
	began, before := time.Now(), w.starts.Load()
	w.enough = func() bool { return a.isSpent(time.Since(began), w.starts.Load()-before) }
}
