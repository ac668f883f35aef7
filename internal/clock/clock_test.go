package clock

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
)

func TestItKeepsToTheRealClock(t *testing.T) {
	var c Clock
	readings, wrong := 0, 0
	for readings < 100_000 {
		before, now, after := gort.Nanotime(), c.Now(), gort.Nanotime()
		if c.reach == 0 {
			continue
		}
		if readings++; now < before-int64(time.Microsecond) || now > after {
			wrong++
		}
	}
	require.Less(t, wrong, readings/2) // a reading that Linux interrupts spoils the next rate
}

func TestTheRateIsTheLeastThatTheReadingsAllow(t *testing.T) {
	var c Clock
	c.note(reading{before: 1000, at: 5e9, after: 1100})
	require.Zero(t, c.reach, "one reading gives no rate")
	c.note(reading{before: 1000 + 4e6 - 100, at: 5e9 + 1e6, after: 1000 + 4e6})
	require.Equal(t, uint64(1<<rateShift/4), c.rate)
	require.Equal(t, uint64(4*maxReach), c.reach)
}

func TestACounterThatJumpsIsNotTrusted(t *testing.T) {
	for name, counter := range map[string]uint64{"back": 5, "not at all": 1000, "a little": 1001, "far ahead": 1 << 62} {
		var c Clock
		c.note(reading{before: 1000, at: 5e9, after: 1000})
		c.note(reading{before: counter, at: 5e9 + 1e6, after: counter})
		require.LessOrEqual(t, c.reach*c.rate>>rateShift, uint64(maxReach), name)
		require.LessOrEqual(t, c.reach, uint64(maxCycles), name)
	}
}
