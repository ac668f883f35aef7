package gort

import (
	"maps"
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/race"
)

// The runtime ends the program if an iterator that iter.Pull made on a locked OS thread is used on another. So its
// record of that OS thread has to move with the thread that made it.
//
// An iterator is a goroutine, which can only be found by a look at every g there is. That is put off until a thread
// that may have one moves to another carrier, and then done for all threads at once. To tell whose is whose, a carrier
// takes a new goroutine number after each slice in which it has created a goroutine: a g knows its parent's number.

// pulls is the iterators of one thread. All but m is guarded by parents.lock.
type pulls struct {
	m        uintptr // that of the OS thread on which they can be used
	known    map[pull]bool
	expected bool // the thread has created goroutines since the last search, so there may be more
}

// A pull is the goroutine of one iterator: its g, and the number that tells it from later users of that g.
type pull struct{ g, id uintptr }

// ended reports whether the iterator has ended, even if Go has reused the g.
func (p pull) ended() bool {
	isDead := status(p.g) == dead // as is a g that is being made, until its other fields are right
	fence.Load()
	return isDead || load(p.g+off.gID) != p.id
}

func (ps *pulls) forgetEnded() {
	maps.DeleteFunc(ps.known, func(p pull, _ bool) bool { return p.ended() })
}

// parents maps a goroutine number to the thread that had it, until the next search.
var parents struct {
	lock  Lock
	of    map[uintptr]*pulls
	total int // of gs, at the last search
}

// pullSearches counts the calls of findPulls.
var pullSearches atomic.Int64

// PullSearches counts the looks at every g, for tests.
func PullSearches() int {
	race.Hide() // or the load would order the caller after other threads
	defer race.Show()
	return int(pullSearches.Load())
}

// births stays the same for as long as a goroutine keeps its P and creates no other. It is the second test for a birth,
// since m.cheaprand, the first, also advances for many other reasons.
type births struct {
	p, nextID          uintptr
	schedules, syscall uint32
}

// hasGivenBirth reports whether gr may have created another since the last call.
func (gr *Goroutine) hasGivenBirth() bool {
	plain := &gr.plain
	if *plain.rand == plain.seen {
		return false
	}
	procPin()
	p := currentP()
	before := plain.births
	plain.births = births{p, load(p + off.pGoidCache), load32(p + off.pSchedTick), gr.SyscallID()}
	plain.seen = *plain.rand
	procUnpin()
	return plain.births != before
}

// expectPulls notes that the children of gr's present number belong to the thread with baggage b.
func (gr *Goroutine) expectPulls(b *Baggage) {
	if b.pulls == nil {
		b.pulls = &pulls{m: gr.m, known: map[pull]bool{}}
	}
	parents.lock.Lock()
	defer parents.lock.Unlock()
	if parents.of == nil {
		parents.of = map[uintptr]*pulls{}
	}
	parents.of[load(gr.g+off.gID)], b.pulls.expected = b.pulls, true
	if len(parents.of) > 1024+parents.total/4 { // which bounds the map, at a constant cost for each entry
		findPulls()
	}
}

// findPulls gives each new iterator to the thread that made it. parents.lock is held.
func findPulls() {
	owners := parents.of
	parents.of, parents.total = nil, 0
	pullSearches.Add(1)
	children := map[uintptr][]pull{}
	forEachGRace(func(g uintptr) {
		parents.total++
		if load(g+off.gStartPC) != corostartPC || status(g) == dead {
			return
		}
		// Other threads are running, so it may end and be reused while it is being read.
		fence.Load()
		child, parent, start := pull{g, load(g + off.gID)}, load(g+off.gParentID), load(g+off.gStartPC)
		if fence.Load(); start == corostartPC && !child.ended() {
			children[parent] = append(children[parent], child)
		}
	})
	var adopt func(owner *pulls, parent uintptr)
	adopt = func(owner *pulls, parent uintptr) {
		brood := children[parent]
		delete(children, parent)
		for _, child := range brood {
			owner.known[child] = true
			adopt(owner, child.id) // an iterator may pull from another
		}
	}
	for parent, owner := range owners {
		if owner.expected {
			owner.expected = false
			for p := range owner.known {
				adopt(owner, p.id)
			}
			owner.forgetEnded()
		}
		adopt(owner, parent)
	}
}

// movePulls lets the iterators be used on gr's OS thread, and reports whether there are any.
func (gr *Goroutine) movePulls(ps *pulls) bool {
	parents.lock.Lock()
	defer parents.lock.Unlock()
	if ps.expected {
		findPulls()
	}
	ps.forgetEnded()
	for p := range ps.known {
		p.move(ps.m, gr.m)
	}
	ps.m = gr.m
	return len(ps.known) > 0
}

// move finds the runtime's record of a suspended iterator, and changes the m in it. Once the iterator has started,
// only its stack refers to that record. The runtime keeps every live m reachable, so no write barrier is needed.
func (p pull) move(from, to uintptr) {
	procPin() // no collection ends, so what is allocated stays so
	defer procUnpin()
	moved := func(coro uintptr) bool {
		found := coro%wordSize == 0 && spanOfHeap(coro) != 0 && spanOfHeap(coro+off.coroM) != 0 &&
			load(coro+off.coroG) == p.g && load(coro+off.coroM) == from
		if found {
			store(coro+off.coroM, to)
		}
		return found
	}
	if moved(load(p.g + off.gCoroArg)) {
		return
	}
	for {
		before, hi := load32(p.g+off.gStatus), load(p.g+GStackHi)
		fence.Load()
		for addr := hi - wordSize; hi != 0 && addr >= hi-initialStack/2; addr -= wordSize { // the bottom frame has it
			if moved(load(addr)) {
				return
			}
		}
		if fence.Load(); before&gScan == 0 && load32(p.g+off.gStatus) == before && load(p.g+GStackHi) == hi {
			return // and not because the collector was shrinking the stack
		}
	}
}
