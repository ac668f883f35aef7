package gort

import "maps"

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
	expected bool // there may be more
}

type pull struct{ g, id uintptr }

// ended is true even if Go has reused the g.
func (p pull) ended() bool {
	dead := status(p.g) == gDead // as is a g that is being made, until its other fields are right
	LoadFence()
	return dead || load(p.g+off.gID) != p.id
}

func (ps *pulls) forgetEnded() {
	maps.DeleteFunc(ps.known, func(p pull, _ bool) bool { return p.ended() })
}

// parents maps a goroutine number to the thread that had it, until the next search.
var parents struct {
	lock     Lock
	of       map[uintptr]*pulls
	total    int // of gs, at the last search
	searches int
}

// PullSearches counts the looks at every g, for tests.
func PullSearches() int {
	defer Enter().Leave()
	parents.lock.Lock()
	defer parents.lock.Unlock()
	return parents.searches
}

// births stays the same for as long as a goroutine keeps its P and creates no other.
type births struct {
	p, nextID          uintptr
	schedules, syscall uint32
}

// hasGivenBirth reports whether l's goroutine may have created another since the last call.
func (l *Line) hasGivenBirth() bool {
	plain := &l.plain
	if *plain.rand == plain.seen {
		return false
	}
	procPin()
	p := currentP()
	before := plain.births
	plain.births = births{p, load(p + off.pGoidCache), load32(p + off.pSchedTick), l.SyscallID()}
	plain.seen = *plain.rand
	procUnpin()
	return plain.births != before
}

// expectPulls notes that the children of l's present number belong to the thread with baggage b.
func (l *Line) expectPulls(b *Baggage) {
	if b.pulls == nil {
		b.pulls = &pulls{m: l.m, known: map[pull]bool{}}
	}
	parents.lock.Lock()
	defer parents.lock.Unlock()
	if parents.of == nil {
		parents.of = map[uintptr]*pulls{}
	}
	parents.of[load(l.g+off.gID)], b.pulls.expected = b.pulls, true
	if len(parents.of) > 1024+parents.total/4 { // which bounds the map, at a constant cost for each entry
		findPulls()
	}
}

// findPulls gives each new iterator to the thread that made it. parents.lock is held.
func findPulls() {
	owners := parents.of
	parents.of, parents.total, parents.searches = nil, 0, parents.searches+1
	children := map[uintptr][]pull{}
	forEachGRace(func(g uintptr) {
		parents.total++
		if load(g+off.gStartPC) != corostartPC || status(g) == gDead {
			return
		}
		// Other threads are running, so it may end and be reused while it is being read.
		LoadFence()
		child, parent, start := pull{g, load(g + off.gID)}, load(g+off.gParentID), load(g+off.gStartPC)
		if LoadFence(); start == corostartPC && !child.ended() {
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

// movePulls lets the iterators be used on l's OS thread, and reports whether there are any.
func (l *Line) movePulls(ps *pulls) bool {
	parents.lock.Lock()
	defer parents.lock.Unlock()
	if ps.expected {
		findPulls()
	}
	ps.forgetEnded()
	for p := range ps.known {
		p.move(ps.m, l.m)
	}
	ps.m = l.m
	return len(ps.known) > 0
}

// move finds the runtime's record of a suspended iterator, and changes the m in it. Once the iterator has started,
// only its stack refers to that record. The runtime keeps every live m reachable, so no write barrier is needed.
func (p pull) move(from, to uintptr) {
	procPin() // no cycle ends, so what is allocated stays so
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
		LoadFence()
		for addr := hi - wordSize; hi != 0 && addr >= hi-initialStack/2; addr -= wordSize { // the bottom frame has it
			if moved(load(addr)) {
				return
			}
		}
		if LoadFence(); before&gScan == 0 && load32(p.g+off.gStatus) == before && load(p.g+GStackHi) == hi {
			return // and not because the collector was shrinking the stack
		}
	}
}
