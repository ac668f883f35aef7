package core

import (
	"time"

	"github.com/weft/weft/internal/gort"
)

// A stopwatch times a wait that ends in an error or a warning. It leaves out the time for which the process was frozen,
// by SIGSTOP, a debugger or a control group, since nothing that is being waited for could happen then. It starts at its
// first reading, and has to be read often.
type stopwatch struct {
	last    int64
	elapsed time.Duration
}

// longestGap is the most that counts between two readings, beyond a planned sleep.
const longestGap = 50 * time.Millisecond

// read returns the time so far, which is never 0. slept is how long the caller has meant to sleep since the last reading.
func (s *stopwatch) read(slept time.Duration) time.Duration {
	now := gort.Nanotime()
	gap := time.Duration(now - s.last)
	if s.last == 0 {
		gap = 1
	} else if gap-longestGap > slept {
		gap = slept + longestGap
	}
	s.last, s.elapsed = now, s.elapsed+gap
	return s.elapsed
}
