package explore

import (
	"slices"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// A reducedTree walks schedules depth first, as a tree does, but tries another thread at a fork only if a run has shown a
// race that this would reverse. It is dynamic partial-order reduction with source sets and sleep sets, after Abdulla, Aronis,
// Jonsson and Sagonas. footprint.go says what conflicts, history.go and loop.go find the moves of a run, and order.go its races.
//
// It has no bound on preemptions. One schedule stands for many others, and may have more preemptions than they do, so a
// bound that left it out would lose them all.
//
// It takes WaitGroups to be orderly, as [ledger] defines that. If a run shows otherwise it starts again, and is wary: all
// steps on a WaitGroup then conflict.
type reducedTree struct {
	branches []branch
	fresh    int  // the first branch at which this run differs from the last
	gaps     bool // some schedules have been left out
	order    order

	// Of the present run.
	history  history
	depth    int   // branches passed
	steps    int   // seen
	starts   []int // the branch at which each move but the first began
	sleepers []sleeper
	offered  []search.Choice // at the last of those branches
	coasting bool            // the rest of the run can show nothing new, and takes first choices
}

// A branch is a step at which a move begins, or a value is picked.
type branch struct {
	place
	value, values int

	running  sleeper   // the thread being tried, and what its move has touched
	tried    []sleeper // before that one
	due      []uint64  // threads yet to be tried
	asleep   []uint64  // threads that need not be
	timeouts []uint64  // the threads that could time out here
	standIns []uint64  // if the last thread has spun it is not offered, and these are
}

// A sleeper is a thread whose next move has been tried already. To make it later is nothing new, until a move conflicts with it.
type sleeper struct {
	footprint
	thread uint64
	known  int // objects, at its branch
}

func (t *reducedTree) begin() {
	t.history.reset()
	t.depth, t.steps, t.starts, t.sleepers, t.coasting = 0, 0, t.starts[:0], t.sleepers[:0], false
}

func (t *reducedTree) pick(r *runner, p *search.Point) int {
	if t.steps++; t.steps != r.steps && !t.coasting { // the runner has made a choice for fairness' sake
		t.giveWay()
	}
	if t.coasting || picksSeed(p) {
		return 0
	}
	if t.history.reach(p) {
		t.endMove()
	} else if p.Kind != search.Choosing {
		return 0
	}
	here := placeOf(r, p)
	if t.depth == len(t.branches) && !t.grow(here, p) {
		t.coasting = true
		return 0
	}
	b := &t.branches[t.depth]
	if b.place != here {
		return r.giveUp(leftTheTree(r))
	}
	if t.depth++; p.Kind == search.Choosing {
		return b.value
	}
	i := slices.IndexFunc(p.Choices, func(c search.Choice) bool { return c.Thread == b.running.thread })
	if i < 0 { // something that no Point shows is holding it back
		t.giveWay()
		return 0
	}
	t.starts, t.sleepers = append(t.starts, t.depth-1), append(t.sleepers, b.tried...)
	t.offered = append(t.offered[:0], p.Choices...)
	t.history.begin(p.Choices[i])
	return i
}

// giveWay gives up the rest of a run that cannot be followed.
func (t *reducedTree) giveWay() { t.gaps, t.coasting = true, true }

// startOf returns the branch at which a move began. It is not for the first.
func (t *reducedTree) startOf(move int) *branch { return &t.branches[t.starts[move-1]] }

// endMove notes what the move touched, and wakes the sleepers that it conflicts with.
func (t *reducedTree) endMove() {
	m := t.history.current()
	if len(t.starts) > 0 {
		t.startOf(len(t.starts)).running.merge(m.footprint) // with other values it may have touched other things
	}
	t.sleepers = slices.DeleteFunc(t.sleepers, func(s sleeper) bool { return s.thread == m.thread || s.conflicts(m.footprint, s.known) })
}

// grow adds a branch for p, unless every way on from there has been covered.
func (t *reducedTree) grow(here place, p *search.Point) bool {
	b := branch{place: here}
	if p.Kind == search.Choosing {
		b.values = p.Values
	} else {
		for _, s := range t.sleepers {
			b.asleep = append(b.asleep, s.thread)
		}
		for _, c := range p.Choices {
			if c.Timeout {
				b.timeouts = append(b.timeouts, c.Thread)
			}
			if p.Kind == search.Spun {
				b.standIns = append(b.standIns, c.Thread)
			}
		}
		if b.running = (sleeper{thread: t.firstTry(p, b.asleep), known: t.history.known()}); b.running.thread == 0 {
			return false
		}
	}
	t.branches = append(t.branches, b)
	return true
}

// firstTry returns the thread to try first at a new branch, or 0 if none need be. Any that is awake would be right, and these
// preferences only save runs.
func (t *reducedTree) firstTry(p *search.Point, asleep []uint64) uint64 {
	const (
		timeout = iota + 1
		runnable
		joined  // so that the Join which follows is tried before its thread has ended
		running // so that a loop which yields shows whether it is a wait
	)
	h := &t.history
	self, awaited := h.thread(p.Thread), h.awaited(p.Thread)
	goesOn := p.Kind == search.Before || self.loop.sites != nil
	best, highest, skipped := uint64(0), 0, false
	for _, c := range p.Choices {
		rank := runnable
		switch {
		case slices.Contains(asleep, c.Thread):
			skipped = true
			continue
		case c.Timeout:
			rank = timeout
		case h.thread(c.Thread).loop.waiting:
			continue
		case c.Thread == p.Thread && goesOn:
			rank = running
		case c.Thread == awaited:
			rank = joined
		}
		if rank > highest || rank == highest && p.Kind == search.Ended && c.Thread < best {
			best, highest = c.Thread, rank
		}
	}
	// If all wait, they go round in turn. And a spinner that could go on is not offered until another thread has moved.
	if best == 0 && (!skipped || p.Kind == search.Spun && !self.loop.waiting) {
		return p.Choices[0].Thread
	}
	return best
}

// learn is for a run that has passed. It finds the threads that are due to be tried at each branch.
func (t *reducedTree) learn(r *runner) error {
	if t.depth < len(t.branches) {
		return fellShort(t.branches[t.depth].place)
	}
	if t.steps != r.steps && !t.coasting {
		t.giveWay()
	}
	h := &t.history
	if len(t.starts) == 0 {
		return nil
	}
	if !t.coasting {
		if h.finish() {
			for _, c := range t.offered {
				t.startOf(len(t.starts)).demand(c.Thread)
			}
		}
		t.endMove()
	}
	for i := 1; i < len(h.moves); i++ { // a timeout that a wake-up forestalls is in no race, since it is never made
		if b := t.startOf(i); !h.moves[i].vain {
			for _, thread := range b.timeouts {
				b.demand(thread)
			}
		}
	}
	t.order.races(h, func(i, j int) {
		if i > 0 && (j == len(t.starts) || t.starts[j] > t.fresh) { // an earlier run has dealt with those that ended before then
			t.startOf(i).reverse(t.order.starters(i, j), h.moves[j].thread)
		}
	})
	return nil
}

// reverse sees to it that one of the starters of a race is tried at b. racer is the thread that is to come first.
func (b *branch) reverse(starters []uint64, racer uint64) {
	if b.standIns != nil {
		starters = slices.DeleteFunc(starters, func(thread uint64) bool { return !slices.Contains(b.standIns, thread) })
	}
	switch {
	case len(starters) == 0:
		for _, thread := range b.standIns {
			b.demand(thread)
		}
	case slices.ContainsFunc(starters, b.covers):
	case slices.Contains(starters, racer):
		b.demand(racer)
	default:
		b.demand(starters[0])
	}
}

func (b *branch) demand(thread uint64) {
	if !b.covers(thread) {
		b.due = append(b.due, thread)
	}
}

func (b *branch) covers(thread uint64) bool {
	return thread == b.running.thread || slices.Contains(b.due, thread) || slices.Contains(b.asleep, thread)
}

// advance moves to the next schedule, and reports whether there is one.
func (t *reducedTree) advance() bool {
	if t.order.disorderly {
		*t = reducedTree{history: history{wary: true}}
		return true
	}
	for ; len(t.branches) > 0; t.branches = t.branches[:len(t.branches)-1] {
		t.fresh = len(t.branches) - 1
		switch b := &t.branches[t.fresh]; {
		case b.value+1 < b.values:
			b.value++
			return true
		case len(b.due) > 0:
			b.tried, b.asleep = append(b.tried, b.running), append(b.asleep, b.running.thread)
			b.running, b.due = sleeper{thread: b.due[0], known: b.running.known}, b.due[1:]
			return true
		}
	}
	return false
}
