package wait

import (
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// Searches counts the schedule searches under way in the process.
var Searches atomic.Int32

// Searching reports whether Step may have anything to do.
func Searching() bool { return Searches.Load() != 0 }

// Step marks the start of an operation, or of one atomic step of a spin lock. A search may switch
// threads there. object points to the lock or other
// thing concerned. Call it outside any Section. In a normal run it costs one load.
func Step(operation string, object any) {
	if Searches.Load() != 0 {
		step(operation, object)
	}
}

//go:norace
//go:noinline
func step(operation string, object any) {
	if t := ThreadOf(tick.Current()); t != nil && t.Simulated {
		scheduler.Step(t, operation, object)
	}
}

// StepBy is Step for an operation that adds delta to a count. The scheduler is given a Change in place of the object.
func StepBy(operation string, object any, delta int) {
	if Searches.Load() != 0 {
		step(operation, Change{object, delta})
	}
}

// A Change is an object, and what a step is about to add to its count.
type Change struct {
	Object any
	Delta  int
}

// A Spinner paces one wait for a spin lock. Use it outside any Section.
type Spinner struct{ paused int }

// holderPatience is how many pauses a spinner makes before it suspects that the holder is not running.
const holderPatience = 1024

// Spin pauses n times after a failed attempt. A thread keeps its CPU until a tick takes it, but now and
// then lets Go and Linux run something else, which may be the holder's carrier.
//
//go:norace
func (s *Spinner) Spin(n int) {
	c := tick.Current()
	if t := ThreadOf(c); t != nil && t.Simulated {
		scheduler.Spin(t)
		return
	}
	gort.Pause(n)
	if c != nil {
		c.Poll() // a tick cannot interrupt Pause, which is where the time goes
	}
	if s.paused += n; s.paused >= holderPatience {
		s.paused = 0
		runtime.Gosched()
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // cannot fail
	}
}

// SpinInLine is Spin(1) for a lock that serves its waiters in order. Such a lock stands still while the
// next in line is not running, so after a short while an unmasked thread yields.
func (s *Spinner) SpinInLine() {
	const turn = 64
	if s.Spin(1); s.paused%turn == turn-1 && !tick.Masked() {
		Yield()
	}
}

// Yield lets another thread run or, on a goroutine, another goroutine.
func Yield() {
	if ThreadOf(tick.Current()) != nil {
		scheduler.Yield()
	} else {
		runtime.Gosched()
	}
}

// EndSlice lets other threads run, but only if the caller could have been preempted here in any case. It reports whether it did.
func EndSlice() bool {
	t := ThreadOf(tick.Current())
	return t != nil && scheduler.EndSlice(t)
}
