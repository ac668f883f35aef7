package gort

import "slices"

// The runtime ends the program if an iterator that iter.Pull made on a locked OS thread is used on another. So its
// record of that OS thread has to move with the thread that made it.
//
// An iterator is a goroutine, which can only be found by a look at every g there is. That is put off until a thread
// that may have one moves to another carrier, and then done for all threads at once. To tell whose is whose, a carrier
// takes a new goroutine number after each slice in which it has created a goroutine: a g knows its parent's number.

// pulls is the iterators of one thread. All but m is guarded by parents.lock.
type pulls struct {
	m        uintptr // that of the OS thread on which they can be used
	known    []pull
	expected bool // there may be more
}

type pull struct{ g, id uintptr }

// ended is true even if Go has reused the g.
func (p pull) ended() bool { return status(p.g) == gDead || load(p.g+off.gID) != p.id }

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
		b.pulls = &pulls{m: l.m}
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
		if load(g+off.gStartPC) != corostartPC {
			return
		}
		// A g that is being made is dead until its other fields are right.
		alive := status(g) != gDead
		LoadFence()
		if child, parent := (pull{g, load(g + off.gID)}), load(g+off.gParentID); load(g+off.gStartPC) == corostartPC {
			if !alive {
				child.g = 0 // it still links its children to its parent
			}
			children[parent] = append(children[parent], child)
		}
	})
	var adopt func(owner *pulls, parent uintptr)
	adopt = func(owner *pulls, parent uintptr) {
		brood := children[parent]
		delete(children, parent)
		for _, child := range brood {
			if child.g != 0 {
				store(child.g+off.gParentID, 0) // so that it is adopted once
				owner.known = append(owner.known, child)
			}
			adopt(owner, child.id) // an iterator may pull from another
		}
	}
	for parent, owner := range owners {
		if owner.expected {
			owner.expected = false
			for _, p := range owner.known {
				adopt(owner, p.id)
			}
			owner.known = slices.DeleteFunc(owner.known, pull.ended)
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
	ps.known = slices.DeleteFunc(ps.known, pull.ended)
	for _, p := range ps.known {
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
