package explore

import (
	"math"
	"slices"
)

// An order says which moves of a run happen before which: those of one thread, a wake-up and the move that it enables,
// and any two that conflict. Two moves *race* if only their own conflict orders them, so that another run could swap them.
type order struct {
	moves   []move
	threads int
	clocks  []int32 // for each move and thread, one more than the last move of that thread which it is or comes after

	disorderly bool // the run's use of some WaitGroup is not orderly, so races may be missing
}

// uses are the latest moves that conflict with a write of an object.
type uses struct {
	write                 int
	reads, lowers, queues []int // since then
}

// add notes that move j touches the object, and appends to rivals the earlier moves that it may race with.
func (u *uses) add(j int, how mode, rivals []int) []int {
	rivals = append(rivals, u.write)
	switch how {
	case reading:
		rivals, u.reads = append(rivals, u.lowers...), append(u.reads, j)
	case lowering:
		rivals, u.lowers = append(rivals, u.reads...), append(u.lowers, j)
	case queueing:
		u.queues = append(u.queues, j)
	case writing:
		rivals = append(append(append(rivals, u.reads...), u.lowers...), u.queues...)
		*u = uses{j, u.reads[:0], u.lowers[:0], u.queues[:0]}
	}
	return rivals
}

func (o *order) clock(move int) []int32 { return o.clocks[move*o.threads:][:o.threads] }

// follows reports whether move j is known to come after move i.
func (o *order) follows(j, i int) bool { return int(o.clock(j)[o.moves[i].thread-1]) > i }

// join puts move j after move i, which may be none.
func (o *order) join(j, i int) {
	if i != none {
		later := o.clock(j)
		for thread, n := range o.clock(i) {
			later[thread] = max(later[thread], n)
		}
	}
}

// races calls found for each race of a history, with the earlier move first.
func (o *order) races(h *history, found func(i, j int)) {
	o.moves, o.threads = h.moves, len(h.threads)
	size := len(o.moves) * o.threads
	o.clocks = slices.Grow(o.clocks[:0], size)[:size]
	clear(o.clocks)

	last := slices.Repeat([]int{none}, o.threads)     // by thread
	lastReal := slices.Repeat([]int{none}, o.threads) // leaving out the vain
	objects := slices.Repeat([]uses{{write: none}}, h.known()+1)
	ledgers := map[int]*ledger{}
	o.disorderly = false
	barrier := none // the last move that touched everything
	var rivals, racers []int
	for j, m := range o.moves {
		o.join(j, last[m.thread-1])
		o.join(j, m.enabler)
		for _, i := range m.dones {
			o.join(j, i)
		}
		o.clock(j)[m.thread-1], last[m.thread-1] = int32(j+1), j
		for _, step := range m.groupSteps { // while j follows only the moves that it cannot be swapped with
			if ledgers[step.group] == nil {
				ledgers[step.group] = &ledger{adds: map[uint64]int{}, waits: map[uint64]int{}}
			}
			o.disorderly = o.disorderly || !ledgers[step.group].enter(o, j, step)
		}
		if m.vain {
			continue
		}
		if rivals = append(rivals[:0], barrier); m.everything {
			rivals, barrier = append(rivals, lastReal...), j
		}
		lastReal[m.thread-1] = j
		for _, a := range m.accesses {
			rivals = objects[a.object].add(j, a.mode, rivals)
		}
		slices.Sort(rivals)
		racers = racers[:0]
		for _, i := range slices.Backward(rivals) { // the latest first, since it may come after the others
			if i != none && !o.follows(j, i) {
				o.join(j, i)
				racers = append(racers, i)
			}
		}
		for _, i := range racers {
			found(i, j)
		}
	}
}

// starters returns the threads that could run in the place of move i, on the way to making move j before it. The moves
// to be made are j and those between that do not follow i, and a starter's first follows none of the others.
func (o *order) starters(i, j int) (threads []uint64) {
	var firsts []int // of each thread, among those moves
	for k := i + 1; k <= j; k++ {
		thread := o.moves[k].thread
		if k < j && o.follows(k, i) || slices.ContainsFunc(firsts, func(first int) bool { return o.moves[first].thread == thread }) {
			continue
		}
		if !slices.ContainsFunc(firsts, func(first int) bool { return o.follows(k, first) }) {
			threads = append(threads, thread)
		}
		firsts = append(firsts, k)
	}
	return threads
}

// A ledger checks that a run's use of one WaitGroup is *orderly*:
//
//   - Each Done can be paid for by an Add that happens before it. So in no order does the count go negative.
//   - Each Add happens before a Wait begins, or after it has ended. So no Wait can see a zero between two Adds.
//
// Then every order of the Adds and Dones comes to the same.
type ledger struct {
	credits     []credit
	adds, waits map[uint64]int // the last move in which each thread made one, or unfinished
}

// A credit is the part of an Add that no Done has used.
type credit struct{ move, amount int }

// unfinished stands for the move that will end a Wait.
const unfinished = -2

// enter takes in a step of move j, and reports whether it is orderly.
func (l *ledger) enter(o *order, j int, step groupStep) bool {
	thread := o.moves[j].thread
	switch {
	case step.delta > math.MaxInt32 || step.delta < math.MinInt32: // some order might overflow
		return false
	case step.delta < 0:
		return l.pay(o, j, -step.delta)
	case step.delta > 0:
		l.adds[thread], l.credits = j, append(l.credits, credit{j, step.delta})
		return o.followsAll(j, l.waits)
	case step.blocked:
		l.waits[thread] = unfinished
	default:
		l.waits[thread] = j
	}
	return o.followsAll(j, l.adds)
}

// pay uses the latest credits that move j follows, since other threads are more likely to follow the earlier ones.
func (l *ledger) pay(o *order, j, owed int) bool {
	for i := len(l.credits) - 1; i >= 0 && owed > 0; i-- {
		if c := &l.credits[i]; o.follows(j, c.move) {
			paid := min(owed, c.amount)
			if owed, c.amount = owed-paid, c.amount-paid; c.amount == 0 {
				l.credits = slices.Delete(l.credits, i, i+1)
			}
		}
	}
	return owed == 0
}

func (o *order) followsAll(j int, moves map[uint64]int) bool {
	for _, i := range moves {
		if i == unfinished || !o.follows(j, i) {
			return false
		}
	}
	return true
}
