package policy

import (
	"math"
	"time"
)

// MaxWeight is the greatest Weight.
const MaxWeight = 1 << 20

const unitWeight = 1024

var niceWeights = func() (weights [2*maxNice + 1]int) {
	for i := range weights {
		weights[i] = int(math.Round(unitWeight * math.Pow(1.25, float64(maxNice-i))))
	}
	return weights
}()

// NiceWeight returns the Weight of a task that has none of its own: 1024 at nice 0, and a fifth less for each step up.
func NiceWeight(nice int) int { return niceWeights[min(max(nice, -maxNice), maxNice)+maxNice] }

// weightOf allows for a Task that was made by hand.
func weightOf(t *Task) int64 { return int64(min(max(t.Weight, 1), MaxWeight)) }

// A virtualTime is CPU time over weight: nanoseconds, at a weight of 1024. At a weight of 1 it wraps round in 104 days, so
// only differences mean anything.
type virtualTime int64

func (v virtualTime) before(other virtualTime) bool { return v-other < 0 }

// service returns d in the unit of a virtualTime times a weight. No more than 100 hours count, so sums do not overflow.
func service(d time.Duration) int64 { return int64(min(d, 100*time.Hour)) * unitWeight }

// A virtualClock is a virtualTime that loses nothing to rounding as it advances.
type virtualClock struct {
	now       virtualTime
	remainder int64 // of service; less than the weight
}

// advance accounts for some service, which may be negative, shared among a weight.
func (c *virtualClock) advance(service, weight int64) {
	service += c.remainder
	whole := service / weight
	if c.remainder = service % weight; c.remainder < 0 {
		whole, c.remainder = whole-1, c.remainder+weight
	}
	c.now += virtualTime(whole)
}

// request returns the CPU time that a proportional policy reckons one turn of t to be. That is its quantum, if that has an end.
func request(t *Task, machine time.Duration) time.Duration {
	if q := quantum(t, machine); q != Forever {
		return q
	}
	return time.Millisecond
}
