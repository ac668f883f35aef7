package explore

import (
	"math"
	"math/bits"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// dice is a SplitMix64 generator. It is written out so that a seed means the same under every version of Go.
type dice struct{ state uint64 }

// newDice returns the dice of the nth run of a search.
func newDice(seed, n uint64) dice { return dice{scramble(scramble(seed+1) + n)} }

// below returns a number from 0 to n-1.
func (d *dice) below(n int) int {
	d.state += 0x9e3779b97f4a7c15
	high, _ := bits.Mul64(scramble(d.state), uint64(n))
	return int(high)
}

// upTo returns a number from 1 to about n, each power of two being as likely as the next.
func (d *dice) upTo(n int) int { return 1 << d.below(bits.Len(uint(n))) }

// A randomWalk considers a preemption at one step in every so many, and makes the free choices evenly.
type randomWalk struct {
	dice
	every int
}

// begin is given the likely number of steps.
func (w *randomWalk) begin(d dice, steps int) {
	w.dice = d
	w.every = w.upTo(steps)
}

func (w *randomWalk) pick(_ *runner, p *search.Point) int {
	if p.Kind == search.Choosing {
		return w.below(p.Values)
	}
	if len(p.Choices) > p.Free && w.below(w.every) == 0 {
		return w.below(len(p.Choices))
	}
	return w.below(p.Free)
}

// pct is the algorithm of Burckhardt, Kothari, Musuvathi and Nagarakatte. The thread of highest priority runs, and
// at a few steps that are drawn beforehand it drops below all the others. Two things are added:
//
//   - A thread that spins drops too, and so does one that keeps yielding.
//   - Each timed wait has a priority of its own, at which it times out. Half of them never do by preemption.
type pct struct {
	dice
	threads   []pctThread // by ID, from 1
	drops     []int       // steps
	nextDrop  int
	lowest    int
	tolerance int // of yields
}

type pctThread struct{ priority, alarm, yields int }

const (
	pctPriorities = 1 << 30
	maxDrops      = 8
)

// begin is given the likely number of steps, and of preemptions that a bug needs, and the fewest drops to make.
func (s *pct) begin(d dice, steps, preemptions, fewest int) {
	s.dice, s.threads, s.drops, s.nextDrop, s.lowest = d, s.threads[:0], s.drops[:0], 0, 0
	s.tolerance = s.upTo(128) - 1
	if s.below(4) == 0 { // other schedules may be longer than the one that was measured
		steps *= s.upTo(8)
	}
	for range fewest + s.below(min(preemptions, maxDrops)+2-fewest) {
		s.drops = append(s.drops, 1+s.below(steps))
	}
}

func (s *pct) pick(r *runner, p *search.Point) int {
	for len(s.threads) < p.Threads {
		s.threads = append(s.threads, pctThread{priority: s.below(pctPriorities)})
	}
	if r.favoured != 0 { // it would only starve again
		s.threads[r.favoured-1].priority, r.favoured = pctPriorities+r.steps, 0
	}
	self, choices := &s.threads[p.Thread-1], p.Choices
	switch p.Kind {
	case search.Yielded, search.Spun:
		if self.yields++; self.yields > s.tolerance || p.Kind == search.Spun {
			s.drop(self)
			choices = choices[:p.Free]
		}
	case search.Blocked:
		if self.alarm = s.below(2*pctPriorities) - pctPriorities; self.alarm < 0 {
			self.alarm = math.MinInt
		}
	}
	if r.steps >= s.nextDrop {
		s.nextDrop = math.MaxInt
		for _, step := range s.drops {
			if step == r.steps {
				s.drop(self)
			} else if step > r.steps {
				s.nextDrop = min(s.nextDrop, step)
			}
		}
	}
	if p.Kind == search.Choosing {
		return s.below(p.Values)
	}
	best, highest := 0, math.MinInt
	for i, c := range choices {
		priority := s.threads[c.Thread-1].priority
		if c.Timeout {
			priority = s.threads[c.Thread-1].alarm
		}
		if priority > highest {
			best, highest = i, priority
		}
	}
	return best
}

func (s *pct) drop(t *pctThread) {
	s.lowest--
	t.priority = s.lowest
}
