package explore

import "github.com/weft/weft/uthread/internal/engine/search"

// A tree walks the schedules that have at most bound preemptions, depth first. It keeps no state of the program's:
// each run follows the last one to its deepest fork with an untried choice, takes that, and then takes first choices.
type tree struct {
	bound         int
	shard, shards int
	forks         []fork
	depth         int // forks passed in this run
}

// A fork is a step with more than one choice within the bound.
type fork struct {
	place
	taken, limit int
	repeat       bool // its thread was going round a loop that only looks, and had been round before
}

// A place is what must be the same each time that a fork is reached.
type place struct {
	step          int
	thread        uint64
	operation     string
	choices, free int
}

func placeOf(r *runner, p *search.Point) place {
	if p.Kind == search.Choosing {
		return place{r.steps, p.Thread, p.Operation, p.Values, p.Free}
	}
	return place{r.steps, p.Thread, p.Operation, len(p.Choices), p.Free}
}

func leftTheTree(r *runner) error {
	return diverged("by step %d it had done something else than in an earlier run with the same choices", r.steps)
}

func fellShort(of place) error {
	return diverged("it did not reach step %d as it had in an earlier run with the same choices", of.step)
}

func (t *tree) pick(r *runner, p *search.Point) int {
	if picksSeed(p) {
		return 0
	}
	if p.Kind == search.Spun && p.Repeats == search.MaxRepeats {
		t.skipWait(r.steps - p.Repeats)
	}
	limit := len(p.Choices)
	if p.Kind == search.Choosing {
		limit = p.Values
	} else if r.preemptions >= t.bound {
		limit = p.Free
	}
	if limit == 1 {
		return 0
	}
	here := placeOf(r, p)
	if t.depth == len(t.forks) {
		t.forks = append(t.forks, fork{place: here, limit: limit, repeat: p.Kind == search.Before && p.Repeats > 1})
	}
	f := &t.forks[t.depth]
	if f.place != here {
		return r.giveUp(leftTheTree(r))
	}
	t.depth++
	return f.taken
}

// picksSeed reports whether p picks the seed of the program's own random numbers. There are too many to try each.
func picksSeed(p *search.Point) bool { return p.Kind == search.Choosing && p.Operation == "seed" }

// skipWait closes the forks in a loop that has turned out to be a wait. A switch in any later round of it comes to the
// same as one in the first. A loop that ends by itself keeps all its forks.
func (t *tree) skipWait(since int) {
	for i := t.depth - 1; i >= 0; i-- {
		f := &t.forks[i]
		if !f.repeat || f.step <= since || f.taken > 0 {
			return
		}
		f.limit = 1
	}
}

// verify is for a run that has passed.
func (t *tree) verify() error {
	if t.depth < len(t.forks) {
		return fellShort(t.forks[t.depth].place)
	}
	return nil
}

// advance moves to the next schedule, and reports whether there is one.
func (t *tree) advance() bool {
	t.depth = 0
	for len(t.forks) > 0 {
		if f := &t.forks[len(t.forks)-1]; f.taken+1 < f.limit {
			if f.taken++; t.owned() {
				return true
			}
		} else {
			t.forks = t.forks[:len(t.forks)-1]
		}
	}
	return false
}

// owned reports whether the schedule belongs to this shard. Its first turn decides. All shards run the one with none.
func (t *tree) owned() bool {
	if t.shards > 1 {
		for i := range t.forks {
			if f := &t.forks[i]; f.taken > 0 {
				return (i+f.taken)%t.shards == t.shard
			}
		}
	}
	return true
}
