package lab

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Random describes a workload whose jobs arrive as a Poisson process.
type Random struct {
	Seed  uint64
	Jobs  int     // how many
	Sizes Sizes   // of their work
	Load  float64 // the work that arrives, as a part of what the CPUs can do; at 1 or more the queue grows without end
	CPUs  int     // 0 means one
}

// Generate returns the jobs, which have no names. The same settings always give the same jobs. Another load gives the same sizes, and
// moves the arrivals in proportion.
func (w Random) Generate() ([]Job, error) {
	if err := w.check(); err != nil {
		return nil, err
	}
	random, gap := rand.New(rand.NewPCG(w.Seed, 1)), w.Sizes.mean/(w.Load*float64(cmp.Or(w.CPUs, 1)))
	jobs, at := make([]Job, w.Jobs), 0.0
	for i := range jobs {
		at += float64(gap * random.ExpFloat64()) // the conversion forbids a fused multiply-add, which would differ between processors
		size := w.Sizes.draw(random)
		if max(at, size) > float64(maxTime) {
			return nil, fmt.Errorf("lab: job %d would arrive or work beyond %dh; use fewer or shorter jobs, or more load", i+1, maxTime/time.Hour)
		}
		jobs[i] = Job{At: time.Duration(at), Work: max(time.Duration(math.Round(size)), 1)}
	}
	return jobs, nil
}

func (w Random) check() error {
	const maxLoad = 1000
	switch {
	case w.Jobs < 1 || w.Jobs > MaxJobs:
		return fmt.Errorf("lab: a workload of %d jobs; it must have from 1 to %d", w.Jobs, MaxJobs)
	case !(w.Load > 0 && w.Load <= maxLoad):
		return fmt.Errorf("lab: a load of %v; it must be above 0, and at most %d", w.Load, maxLoad)
	case w.CPUs < 0:
		return fmt.Errorf("lab: a workload for %d CPUs; that must not be negative", w.CPUs)
	case w.Sizes.err != nil:
		return fmt.Errorf("lab: %v: %w", w.Sizes, w.Sizes.err)
	case w.Sizes.draw == nil:
		return errors.New("lab: the workload has no Sizes; use Fixed, Exponential, Bimodal, Pareto or Sampled")
	}
	return nil
}

// Sizes is a distribution of work. Generate reports any mistake in making one.
type Sizes struct {
	name             string
	mean, meanSquare float64 // in nanoseconds
	draw             func(*rand.Rand) float64
	err              error
}

// String describes the distribution.
func (s Sizes) String() string { return s.name }

func (s Sizes) provided(ok bool, rule string) Sizes {
	if !ok && s.err == nil {
		s.err = errors.New(rule)
	}
	return s
}

const positive = "each time must be positive"

// Fixed gives every job the same size.
func Fixed(size time.Duration) Sizes {
	s := float64(size)
	return Sizes{name: fmt.Sprint("fixed sizes of ", size), mean: s, meanSquare: s * s,
		draw: func(*rand.Rand) float64 { return s }}.provided(size > 0, positive)
}

// Exponential gives sizes that have no memory, as in an M/M/1 queue.
func Exponential(mean time.Duration) Sizes {
	m := float64(mean)
	return Sizes{name: fmt.Sprint("exponential sizes with a mean of ", mean), mean: m, meanSquare: 2 * m * m,
		draw: func(r *rand.Rand) float64 { return m * r.ExpFloat64() }}.provided(mean > 0, positive)
}

// Bimodal gives each job the long size with a probability of p, and otherwise the short one.
func Bimodal(short, long time.Duration, p float64) Sizes {
	s, l := float64(short), float64(long)
	return Sizes{name: fmt.Sprintf("sizes of %v, and %.4g%% of %v", short, 100*p, long),
		mean: float64((1-p)*s) + float64(p*l), meanSquare: (1-p)*s*s + p*l*l,
		draw: func(r *rand.Rand) float64 {
			if r.Float64() < p {
				return l
			}
			return s
		}}.provided(min(short, long) > 0, positive).provided(p >= 0 && p <= 1, "the probability must be from 0 to 1")
}

// Pareto gives heavy-tailed sizes: the part of the jobs that is longer than x falls as x to the power of -shape. A lower shape is a
// heavier tail, and 1.5 is usual. No size is over 10,000 times the least, so that every moment is finite.
func Pareto(mean time.Duration, shape float64) Sizes {
	const span = 1e4
	kept := 1 - math.Pow(span, -shape)
	moment := func(k float64) float64 { // of sizes from 1 to span
		if k == shape {
			return shape * math.Log(span) / kept
		}
		return shape * math.Expm1((k-shape)*math.Log(span)) / (k - shape) / kept
	}
	least := float64(mean) / moment(1)
	return Sizes{name: fmt.Sprintf("Pareto sizes with a mean of %v and a shape of %v", mean, shape),
		mean: float64(mean), meanSquare: least * least * moment(2),
		draw: func(r *rand.Rand) float64 { return least * math.Pow(1-float64(kept*r.Float64()), -1/shape) },
	}.provided(mean > 0, positive).provided(shape >= 0.1 && shape <= 100, "the shape must be from 0.1 to 100")
}

// Sampled draws each size from a list, such as measurements or the values of any other distribution.
func Sampled(sizes ...time.Duration) Sizes {
	sizes = slices.Clone(sizes)
	s := Sizes{name: fmt.Sprint("sizes drawn from a list of ", len(sizes)), draw: func(r *rand.Rand) float64 { return float64(sizes[r.IntN(len(sizes))]) }}
	for _, size := range sizes {
		x := float64(size)
		s.mean, s.meanSquare = s.mean+x/float64(len(sizes)), s.meanSquare+x*x/float64(len(sizes))
	}
	return s.provided(len(sizes) > 0, "it is empty").provided(len(sizes) == 0 || slices.Min(sizes) > 0, positive)
}

// meanTurnarounds returns what queueing theory expects on one CPU, at a load below 1, in nanoseconds: under FIFO, by the formula of
// Pollaczek and Khinchine, and under processor sharing, which round robin nears as its quantum shrinks.
func (s Sizes) meanTurnarounds(load float64) (fifo, shared float64) {
	return s.mean + load*s.meanSquare/s.mean/(2*(1-load)), s.mean / (1 - load)
}
