package gort

import "unsafe"

// baseLocks is the LockOSThread count of a carrier. It is large so that a thread's UnlockOSThread
// without a LockOSThread, which Go allows, does not free the carrier from its OS thread.
const baseLocks = 1 << 20

// plainness tells in a few instructions whether the running thread did anything that ties it to its OS
// thread or its g: LockOSThread, a callback from C, iter.Pull or debug.SetPanicOnFault.
type plainness struct {
	locks *[2]uint32 // m.lockedExt and m.lockedInt
	rand  *uint32    // m.cheaprand, which creating a goroutine advances
	seen  uint32
	fault *bool // g.paniconfault

	births births // as AdoptPulls last found it
}

// births stays the same for as long as a goroutine keeps its P and creates no other.
type births struct {
	p, nextID          uintptr
	schedules, syscall uint32
}

// Carry prepares an attached line to run threads. Its OS thread ends with its goroutine.
//
//go:nocheckptr
func (l *Line) Carry() {
	store32(l.m+off.mLockedExt, baseLocks)
	l.plain.locks = (*[2]uint32)(pointer(l.m + off.mLockedExt))
	l.plain.fault = (*bool)(pointer(l.g + off.gPanicOnFault))
	l.plain.rand = &l.plain.seen
	if corostartPC != 0 {
		l.plain.rand = (*uint32)(pointer(l.m + off.mRand))
	}
}

// CarryUnlocked prepares a line that is not attached to run threads. None of them will be bound.
func (l *Line) CarryUnlocked() {
	l.plain.locks, l.plain.rand = &[2]uint32{baseLocks, 0}, &l.plain.seen
	l.plain.fault = new(bool)
}

// Plain reports that the running thread can be switched out without a look at Bound, AdoptPulls and SwapPanicOnFault.
func (l *Line) Plain() bool {
	return *l.plain.locks == [2]uint32{baseLocks, 0} && *l.plain.rand == l.plain.seen && !*l.plain.fault
}

// SwapPanicOnFault exchanges the goroutine's debug.SetPanicOnFault setting with a thread's.
func (l *Line) SwapPanicOnFault(setting *bool) { *l.plain.fault, *setting = *setting, *l.plain.fault }

// Bound reports whether the thread that just ran must go on running on this OS thread, and no other
// thread may.
func (l *Line) Bound() bool {
	locks := l.plain.locks
	locks[0] = max(locks[0], baseLocks)
	return *locks != [2]uint32{baseLocks, 0}
}

// A Pull is an iterator made by iter.Pull. The runtime ends the program if one that was made on a
// locked OS thread is used on another, so its record of that thread moves with the weft thread.
type Pull struct {
	coro  unsafe.Pointer
	g, id uintptr
}

// AdoptPulls appends the iterators that the thread that just ran has made.
//
//go:nocheckptr
func (l *Line) AdoptPulls(pulls []Pull) []Pull {
	plain := &l.plain
	if *plain.rand == plain.seen {
		return pulls
	}
	procPin()
	p := currentP()
	now := births{p, load(p + off.pGoidCache), load32(p + off.pSchedTick), l.SyscallID()}
	procUnpin()
	if now != plain.births {
		plain.births = now
		pulls = l.adoptChildren(pulls, l.id)
		for i := 0; i < len(pulls); i++ { // an iterator may pull from another
			pulls = l.adoptChildren(pulls, pulls[i].id)
		}
	}
	plain.seen = *plain.rand
	return pulls
}

func (l *Line) adoptChildren(pulls []Pull, parent uintptr) []Pull {
	forEachGRace(func(g uintptr) {
		if load(g+off.gParentID) != parent || load(g+off.gStartPC) != corostartPC || status(g) == gDead {
			return
		}
		if coro := l.findCoro(g); coro != nil {
			store(g+off.gParentID, 0) // so that the next thread here does not adopt it too
			pulls = append(pulls, Pull{coro, g, load(g + off.gID)})
		}
	})
	return pulls
}

// findCoro returns the runtime's record of a suspended iterator. Once the iterator has started, only
// its stack refers to that.
//
//go:nocheckptr
func (l *Line) findCoro(g uintptr) unsafe.Pointer {
	procPin()
	defer procUnpin()
	matches := func(coro uintptr) bool {
		return coro%wordSize == 0 && spanOfHeap(coro) != 0 && spanOfHeap(coro+off.coroM) != 0 &&
			load(coro+off.coroG) == g && load(coro+off.coroM) == l.m
	}
	if coro := load(g + off.gCoroArg); matches(coro) {
		return pointer(coro)
	}
	for {
		before := load32(g + off.gStatus)
		hi := load(g + GStackHi)
		for addr := hi - wordSize; addr >= hi-initialStack/2; addr -= wordSize { // the bottom frame has it
			if coro := load(addr); matches(coro) {
				return pointer(coro)
			}
		}
		if before&gScan == 0 && load32(g+off.gStatus) == before && load(g+GStackHi) == hi {
			return nil // and not because the collector was shrinking the stack
		}
	}
}

// MovePulls lets the iterators be used on l's OS thread, and returns those that have not finished.
func (l *Line) MovePulls(pulls []Pull) []Pull {
	live := pulls[:0]
	for _, pull := range pulls {
		if load(pull.g+off.gID) == pull.id && status(pull.g) != gDead {
			store(uintptr(pull.coro)+off.coroM, l.m) // the runtime keeps every live m reachable
			live = append(live, pull)
		}
	}
	clear(pulls[len(live):])
	return live
}
