// Package histogram counts durations in fixed memory, for percentiles.
package histogram

import (
	"math"
	"math/bits"
	"time"
)

// Each doubling is split into 1<<fineBits buckets, so the times in a bucket differ by about 3% at most.
const fineBits = 5

// A Histogram is empty when it is zero. It has one writer. Others may read it meanwhile, and miss the latest times.
type Histogram struct {
	zeros   int
	buckets [(64 - fineBits) << fineBits]bucket
}

type bucket struct {
	count   int
	longest time.Duration
}

// Add counts d, or 0 if d is negative.
func (h *Histogram) Add(d time.Duration) {
	if d <= 0 {
		h.zeros++
		return
	}
	shift := max(bits.Len64(uint64(d))-1-fineBits, 0)
	b := &h.buckets[shift<<fineBits+int(d>>shift)]
	b.count++
	b.longest = max(b.longest, d)
}

// Merge adds all that other has counted.
func (h *Histogram) Merge(other *Histogram) {
	h.zeros += other.zeros
	for i := range h.buckets {
		b, o := &h.buckets[i], other.buckets[i]
		b.count, b.longest = b.count+o.count, max(b.longest, o.longest)
	}
}

// Count returns how many times there are.
func (h *Histogram) Count() int {
	n := h.zeros
	for i := range h.buckets {
		n += h.buckets[i].count
	}
	return n
}

// Quantile returns the longest time in the bucket of the one at [Rank], or 0 if there is none.
func (h *Histogram) Quantile(fraction float64) time.Duration {
	left := Rank(fraction, h.Count()) - h.zeros
	for i := 0; left > 0; i++ {
		if left -= h.buckets[i].count; left <= 0 {
			return h.buckets[i].longest
		}
	}
	return 0
}

// Rank returns how many of n times make up a fraction of them, which is above 0 and at most 1.
func Rank(fraction float64, n int) int {
	const slack = 1e-12 // so that rounding cannot turn a whole number into more
	return int(math.Ceil(fraction * float64(n) * (1 - slack)))
}
