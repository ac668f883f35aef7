package policy

import (
	"fmt"
	"slices"
	"time"
)

// RateMonotonic's test for admission: response-time analysis.

// A reservation is a hard task that the test has to allow for.
type reservation struct {
	Periodic
	id    uint64
	ended bool
}

// checkResponseTimes tests the newcomer and those below it, in a list that runs from the highest priority down.
func checkResponseTimes(all []reservation, newcomer uint64, cpus int) error {
	for i := slices.IndexFunc(all, func(r reservation) bool { return r.id == newcomer }); i < len(all); i++ {
		r := &all[i]
		if r.ended || meetsDeadline(&r.Periodic, all[:i], cpus) {
			continue
		}
		who := "it"
		if r.id != newcomer {
			who = fmt.Sprint("thread ", r.id)
		}
		return fmt.Errorf("%w: %s might not get its budget of %v within %v, after the %d hard threads of higher priority; "+
			"their utilization would be %.4g, and that of all %.4g", ErrRefused, who, r.Budget, r.deadline(), i, utilization(all[:i]), utilization(all))
	}
	return nil
}

// meetsDeadline looks for the shortest window that holds c's budget and all the delay that higher tasks can cause in it.
func meetsDeadline(c *Periodic, higher []reservation, cpus int) bool {
	const maxSteps = 10_000 // only periods that differ by orders of magnitude need more
	if len(higher) < cpus {
		return true
	}
	window := c.Budget
	for range maxSteps {
		needed := after(c.Budget, delay(higher, window, cpus))
		if needed > c.deadline() || needed <= window {
			return needed <= c.deadline()
		}
		window = needed
	}
	return after(c.Budget, delay(higher, c.deadline(), cpus)) <= c.deadline()
}

// delay returns how long some tasks can keep every CPU busy within a window. On one CPU the worst case is that they are all released
// as it begins. On several, each may also carry in a job that was released before.
func delay(tasks []reservation, window time.Duration, cpus int) time.Duration {
	var work time.Duration
	for _, t := range tasks {
		span := window
		if cpus > 1 {
			span = after(window, t.deadline()-t.Budget)
		}
		work = after(work, after((span-1)/t.Period*t.Budget, t.Budget))
	}
	if work == Forever {
		return Forever
	}
	return work / time.Duration(cpus)
}

func utilization(tasks []reservation) (total float64) {
	for _, t := range tasks {
		total += float64(t.Budget) / float64(t.Period)
	}
	return total
}
