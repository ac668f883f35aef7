package gort

import "unsafe"

// Values of g.atomicstatus.
const (
	gRunning = 2
	gSyscall = 3
	gWaiting = 4
	gDead    = 6
	gScan    = 0x1000
)

//go:norace
func status(g uintptr) uint32 { return load32(g+off.gStatus) &^ gScan }

//go:norace
func (l *Line) status() uint32 { return status(l.g) }

// Running reports whether l's goroutine is executing Go code.
func (l *Line) Running() bool { return l.status() == gRunning }

// GoroutineID returns the number that a traceback gives l's goroutine.
func (l *Line) GoroutineID() uint64 { return uint64(load(l.g + off.gID)) }

// SyscallID changes with nearly every system call that l's goroutine makes.
func (l *Line) SyscallID() uint32 { return load32(l.m + off.mSyscallTick) }

// InSyscall is the WaitReason of a goroutine in the kernel or in C.
const InSyscall = "syscall"

// WaitReason says, in the words of a traceback, what l's goroutine is blocked on. It is empty if the
// goroutine is running, or only waits for the Go scheduler or the collector.
func (l *Line) WaitReason() string {
	switch l.status() {
	case gSyscall:
		return InSyscall
	case gWaiting:
		switch reason := waitReasonString(load8(l.g + off.gWaitReason)); reason {
		case "preempted", "stopping the world", "GC weak to strong wait":
		default:
			if !l.calledBy(locking.collector) {
				return reason
			}
		}
	}
	return ""
}

// calledBy reports whether one of the innermost frames of l's waiting goroutine is in some code.
// The goroutine may wake meanwhile, which makes the answer worthless but does no harm.
func (l *Line) calledBy(code []codeRange) bool {
	const depth = 8
	fp, lo, hi := load(l.g+off.gSchedBP), load(l.g+GStackLo), load(l.g+GStackHi)
	if lo != load(l.g+GStackLo) || (hi-lo)&(hi-lo-1) != 0 { // caught in the middle of a switch
		return false
	}
	return framesWithin(code, fp, lo, hi, depth)
}

// baseLocks is the LockOSThread count of a carrier. It is large so that a thread's UnlockOSThread
// without a LockOSThread, which Go allows, does not free the carrier from its OS thread.
const baseLocks = 1 << 20

// plainness tells in a few instructions whether the running thread did anything that ties it to its OS
// thread: LockOSThread, a callback from C, or iter.Pull.
type plainness struct {
	locks *[2]uint32 // m.lockedExt and m.lockedInt
	rand  *uint32    // m.cheaprand, which creating a goroutine advances
	seen  uint32

	p, goidCache, schedTick uintptr // as AdoptPulls last found them
}

// Carry prepares an attached line to run threads. Its OS thread ends with its goroutine.
//
//go:nocheckptr
func (l *Line) Carry() {
	store32(l.m+off.mLockedExt, baseLocks)
	l.plain.locks = (*[2]uint32)(pointer(l.m + off.mLockedExt))
	l.plain.rand = &l.plain.seen
	if corostartPC != 0 {
		l.plain.rand = (*uint32)(pointer(l.m + off.mRand))
	}
}

// CarryUnlocked prepares a line that is not attached to run threads. None of them will be bound.
func (l *Line) CarryUnlocked() {
	l.plain.locks, l.plain.rand = &[2]uint32{baseLocks, 0}, &l.plain.seen
}

// Plain reports that the running thread can be switched out without a look at Bound and AdoptPulls.
func (l *Line) Plain() bool {
	return *l.plain.locks == [2]uint32{baseLocks, 0} && *l.plain.rand == l.plain.seen
}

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
	goidCache, schedTick := load(p+off.pGoidCache), uintptr(load32(p+off.pSchedTick))
	procUnpin()
	if p != plain.p || goidCache != plain.goidCache || schedTick != plain.schedTick {
		plain.p, plain.goidCache, plain.schedTick = p, goidCache, schedTick
		pulls = l.adoptChildren(pulls, load(l.g+off.gID))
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
		return coro%wordSize == 0 && spanOfHeap(coro) != 0 && spanOfHeap(coro+off.coroM) != 0 && isObject(coro) &&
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
