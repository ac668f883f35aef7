// Package clock reads the monotonic clock in a third of the usual time, for a caller that does so at every switch.
package clock

import (
	"time"

	"github.com/weft/weft/internal/gort"
)

// A Clock tells the time by adding the processor's cycles since its last exact reading. It takes the rate of those to be the
// least that its exact readings allow, so it runs a little behind. If the counter jumps, or differs from core to core, the
// error is no more than maxReach. The zero value is ready, and its user guards it.
type Clock struct {
	last  reading
	reach uint64  // cycles beyond last for which the rate is trusted; 0 until it has been measured
	rate  uint64  // nanoseconds for each 1<<rateShift cycles
	mark  reading // the rate is next measured from here
}

// A reading is an exact time, with the counter just before and just after it.
type reading struct {
	before, after uint64
	at            int64
}

const (
	rateShift = 24
	maxReach  = 10 * time.Microsecond
	maxCycles = 1 << 16                // bounds the reach if the counter has jumped, and the rate seems slow
	minSpan   = 200 * time.Microsecond // over which the rate is measured
	maxSpan   = time.Second
)

// cycles reads the time-stamp counter on amd64, and the virtual counter on arm64.
func cycles() uint64

// Now returns the time in nanoseconds, or very slightly less. It may be behind an earlier answer.
func (c *Clock) Now() int64 {
	if elapsed := cycles() - c.last.after; elapsed < c.reach {
		return c.last.at + int64(elapsed*c.rate>>rateShift)
	}
	return c.Exact()
}

// Exact returns gort.Nanotime.
func (c *Clock) Exact() int64 {
	c.note(reading{before: cycles(), at: gort.Nanotime(), after: cycles()})
	return c.last.at
}

func (c *Clock) note(r reading) {
	c.last = r
	span := time.Duration(r.at - c.mark.at)
	if span < minSpan {
		return
	}
	if c.reach = 0; span < maxSpan && r.after > c.mark.before {
		c.rate = uint64(span) << rateShift / (r.after - c.mark.before)
		c.reach = min(uint64(maxReach)<<rateShift/max(c.rate, 1), maxCycles)
	}
	c.mark = r
}
