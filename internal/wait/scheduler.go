package wait

import "github.com/weft/weft/internal/tick"

// A Scheduler is what runs threads. Apart from a primitive's Duty, it is all that this package calls above itself.
type Scheduler interface {
	// Park marks t blocked, unlocks q and switches away until Ready. limit is nil for an unbounded wait.
	Park(t *Thread, q *Queue, limit *Limit)
	// Ready makes a parked thread runnable. caller is nil on a goroutine's own stack.
	Ready(caller *tick.Control, t *Thread)
	// Yield lets another thread run.
	Yield()
	// EndSlice is Yield, if a tick might as well have come just now, and reports that. t is outside any Section.
	EndSlice(t *Thread) bool
	// Unlocked says that t, which has a Rank, no longer holds the Mutex whose queue is q.
	Unlocked(t *Thread, q *Queue)

	// The rest are for a thread that is Simulated.

	// Now reads its clock.
	Now(t *Thread) int64
	// Spin is a failed attempt at a spin lock.
	Spin(t *Thread)
	// Choose returns a number from 0 to n-1, or -1 to end the run. It is called in a Section, perhaps with queues locked, and does not switch.
	Choose(t *Thread, n int) int
	// Step is a point at which a search may switch threads.
	Step(t *Thread, operation string, object any)
}

// scheduler is nil in a program that has no threads, and is then never called.
var scheduler Scheduler

// SetScheduler is called once, by package core as it is initialised.
func SetScheduler(s Scheduler) { scheduler = s }
