package wait

import (
	"cmp"
	"math/bits"
	"math/rand/v2"
	"slices"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// A select goes through up to three stages.
//
//  1. It picks one of the cases that may be ready, and tries that under its own lock. If there is none, and nobody has had
//     any of the locks meanwhile, a select that is not to wait is over.
//  2. It locks every case's queue and, unless nobody has had any of the locks since stage 1, tries again. So "none is ready" is
//     true of one instant.
//  3. With those still locked it puts a place in each, and then waits; see selection.go.

// Select does one of the cases and returns its index, or returns -1 when limit passes. Call it outside any Section.
//
//go:norace
func Select(given []Case, limit *Limit) int {
	cases := unescaped(given)
	Step("Select", nil)
	s := tick.Enter()
	var room [8]*Queue
	queues := room[:] // by case
	if len(cases) > len(room) {
		queues = make([]*Queue, len(cases))
	}
	queues = queues[:len(cases)]

	chosen, err := -1, error(nil)
	for again := true; again; {
		var candidates uint64 // a bit for each case that may be ready, modulo 64
		var before gort.Stamp
		for i := range cases {
			if c := &cases[i]; c.source != nil {
				q, stamp, stuck := c.source.Look(c)
				if queues[i], before = q, before+stamp; !stuck {
					candidates |= 1 << (i & 63)
				}
			}
		}
		if chosen = -1; candidates == 0 {
			if limit != nil && limit.Deadline == 0 && untouched(queues, before) {
				break
			}
		} else if chosen, err = tryOne(s, cases, queues, candidates); chosen >= 0 {
			break
		}
		chosen, again, err = tryAll(s, cases, queues, candidates != 0, before, limit)
	}
	if s.Leave(); chosen >= 0 {
		cases[chosen].source.Finish(&cases[chosen], err)
	}
	return chosen
}

// untouched reports whether nobody has had any of the locks since their Stamps were taken.
func untouched(queues []*Queue, before gort.Stamp) bool {
	var after gort.Stamp
	for _, q := range queues {
		if q != nil {
			after += q.lock.After()
		}
	}
	return len(queues) <= 64 && after.Confirms(before)
}

// tryOne is stage 1. It leaves a simulated thread to stage 2, since its choice must be among those that are truly ready.
func tryOne(s tick.Section, cases []Case, queues []*Queue, candidates uint64) (chosen int, err error) {
	t := ThreadOf(s.Control)
	if len(cases) > 64 || t != nil && t.Simulated {
		return -1, nil
	}
	if n := bits.OnesCount64(candidates); n > 1 {
		for range t.randomBelow(n) {
			candidates &= candidates - 1
		}
	}
	chosen = bits.TrailingZeros64(candidates)
	c, q := &cases[chosen], queues[chosen]
	if q != nil {
		q.Lock()
	}
	done, partner, err := c.source.Do(c)
	if q != nil {
		q.Unlock()
	}
	if !done {
		return -1, nil
	} else if partner != nil {
		partner.Wake(s)
	}
	return chosen, err
}

// tryAll is stages 2 and 3. There is doubt if stage 1 had candidates. A case with no queue takes a system call to look at, so that is
// done again only then.
func tryAll(s tick.Section, cases []Case, queues []*Queue, doubt bool, before gort.Stamp, limit *Limit) (chosen int, again bool, err error) {
	now, ok := tryLockAll(queues)
	locked, shared := queues, !ok
	if shared {
		locked = lockInOrder(append(make([]*Queue, 0, 8), queues...))
	}
	for doubt || len(queues) > 64 || !now.Confirms(before) {
		ready := make([]int, 0, 8)
		for i := range cases {
			if c := &cases[i]; (queues[i] != nil || doubt && c.source != nil) && c.source.Ready(c) {
				ready = append(ready, i)
			}
		}
		if len(ready) == 0 {
			break
		}
		chosen = ready[max(choose(ThreadOf(s.Control), len(ready)), 0)]
		if done, partner, err := cases[chosen].source.Do(&cases[chosen]); done { // or else another select has taken its partner
			unlockAll(locked)
			partner.Wake(s)
			return chosen, false, err
		}
	}
	if limit != nil && (limit.Deadline == 0 || limit.passed()) {
		unlockAll(locked)
		return -1, false, nil
	}
	sel := enter(s, cases, queues, shared)
	unlockAll(locked)
	return sel.await(s, cases, queues, limit)
}

// Choose returns a number from 0 to n-1: at random, unless the caller is a Simulated thread, whose scheduler decides.
//
//go:norace
func Choose(n int) int {
	s := tick.Enter()
	value := choose(ThreadOf(s.Control), n)
	if s.Leave(); value < 0 {
		Step("Choose", nil)
	}
	return max(value, 0)
}

// choose returns a negative number if a search has given up the run, which then ends at the next Step.
func choose(t *Thread, n int) int {
	switch {
	case n == 1:
		return 0
	case t != nil && t.Simulated:
		return scheduler.Choose(t, n)
	}
	return rand.IntN(n)
}

// randomBelow is rand.IntN, from a congruential generator in the carrier, which is quicker. The runtime's quick one would not do:
// using it sends the next switch through home; see gort.Goroutine.Plain. t is nil on a goroutine.
func (t *Thread) randomBelow(n int) int {
	if t == nil {
		return rand.IntN(n)
	}
	state := &t.Line.Random
	if *state == 0 {
		*state = rand.Uint64()
	}
	*state = *state*6364136223846793005 + 1442695040888963407
	return int(*state >> 32 * uint64(n) >> 32)
}

// tryLockAll needs no order, since it never waits. It fails if any queue is in use, or is there twice. now is the sum of their Stamps.
func tryLockAll(queues []*Queue) (now gort.Stamp, ok bool) {
	for i, q := range queues {
		if q == nil {
			continue
		} else if !q.lock.TryLock() {
			unlockAll(queues[:i])
			return gort.Unsure, false
		}
		now += q.lock.Held()
	}
	return now, true
}

// lockInOrder sorts queues by address, as every other select does, and returns each once.
func lockInOrder(queues []*Queue) []*Queue {
	slices.SortFunc(queues, func(a, b *Queue) int { return cmp.Compare(uintptr(unsafe.Pointer(a)), uintptr(unsafe.Pointer(b))) })
	queues = slices.Compact(queues)
	for _, q := range queues {
		if q != nil {
			q.Lock()
		}
	}
	return queues
}

func unlockAll(queues []*Queue) {
	for _, q := range queues {
		if q != nil {
			q.Unlock()
		}
	}
}
