package explore

import "slices"

// An order says which moves of a run happen before which: those of one thread, a wake-up and the move that it enables,
// and any two that conflict. Two moves *race* if only their own conflict orders them, so that another run could swap them.
type order struct {
	moves   []move
	threads int
	clocks  []int32 // for each move and thread, one more than the last move of that thread which it is or comes after
}

// uses are the latest moves that conflict with a write of an object.
type uses struct {
	write int
	reads []int // since then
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
	barrier := none // the last move that touched everything
	var rivals, racers []int
	for j, m := range o.moves {
		o.join(j, last[m.thread-1])
		o.join(j, m.enabler)
		o.clock(j)[m.thread-1], last[m.thread-1] = int32(j+1), j
		if m.vain {
			continue
		}
		if rivals = append(rivals[:0], barrier); m.everything {
			rivals, barrier = append(rivals, lastReal...), j
		}
		lastReal[m.thread-1] = j
		for _, a := range m.accesses {
			u := &objects[a.object]
			if rivals = append(rivals, u.write); a.write {
				rivals = append(rivals, u.reads...)
				u.write, u.reads = j, u.reads[:0]
			} else {
				u.reads = append(u.reads, j)
			}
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
