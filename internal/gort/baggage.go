package gort

// Baggage is what a thread has in its carrier's g and m, other than what the switch carries. Few threads have any.
type Baggage struct {
	habits  Habits
	standIn StandIn
	traced  bool   // its carrier goes by its number
	pulls   *pulls // nil if it can have none
}

// baseLocks is added to the LockOSThread count of a goroutine with a line. It is large so that an UnlockOSThread
// without a LockOSThread, which Go allows, does not free the goroutine from the OS thread that its timer is aimed at.
const baseLocks = 1 << 20

// plainness tells in a few instructions whether the running thread may have baggage, or be bound.
type plainness struct {
	g      *gWords
	locks  *uint64 // m.lockedExt and, above it, m.lockedInt
	rand   *uint32 // m.cheaprand, which creating a goroutine advances
	seen   uint32
	events *[2][2]uintptr // m.trace.buf, by generation and experiment

	births births // as hasGivenBirth last found it
}

// gWords is a g, as the words that hold its habits.
type gWords struct {
	_            [GPanicOnFault]byte
	panicOnFault uint8
	_            [GInherited - 1 - GPanicOnFault - 1]byte
	inherited    uint32 // in inheritedBytes
	_            [GSecret - GInherited - 3]byte
	secret       uint32
}

const inheritedBytes = 0xffff00

// Carry prepares an attached line to run threads. Its goroutine is weft's own.
//
//go:nocheckptr
func (l *Line) Carry() {
	Heritage{}.Inherit() // and not that of whichever thread happened to need a spare
	l.CarryUnlocked()
	store32(l.m+off.mLockedExt, baseLocks)
	l.plain.locks = (*uint64)(pointer(l.m + off.mLockedExt))
	l.plain.events = (*[2][2]uintptr)(pointer(l.m + off.mTraceBuffers))
	if corostartPC != 0 {
		l.plain.rand = (*uint32)(pointer(l.m + off.mRand))
	}
}

// CarryUnlocked prepares a line that is not attached to run threads on the calling goroutine. None of them will be bound.
//
//go:nocheckptr
func (l *Line) CarryUnlocked() {
	l.g = getg()
	l.plain.g, l.plain.locks, l.plain.rand = (*gWords)(pointer(l.g)), new(uint64(baseLocks)), &l.plain.seen
	l.plain.events = new([2][2]uintptr)
}

// Plain reports that the running thread has done nothing that needs Pack or Bound. It does not see trace events
// of an earlier generation, so while Tracing the caller must also be kept off its fast paths.
func (l *Line) Plain() bool {
	p := &l.plain
	return *p.locks == baseLocks && *p.rand == p.seen && p.events[0][0]|p.events[1][0] == 0 &&
		p.g.inherited&inheritedBytes|uint32(p.g.panicOnFault)|p.g.secret == 0 && (!Race || habitsOf(l.g).raceIgnore == 0)
}

// Traced is Tracing, and is also true as soon as l's OS thread has written an event.
func (l *Line) Traced() bool { return Tracing() || l.plain.events[0][0]|l.plain.events[1][0] != 0 }

// Bound reports whether the thread that just ran must go on running on this OS thread, and no other thread may:
// it has called LockOSThread, or is inside a callback from C.
func (l *Line) Bound() bool {
	locks := l.plain.locks
	if external := uint32(*locks); external < baseLocks {
		*locks += uint64(baseLocks - external)
	}
	return *locks != baseLocks
}

// Pack moves into b whatever the thread that is leaving has on l.
func (l *Line) Pack(b *Baggage) {
	b.habits = TakeHabits()
	parent := l.hasGivenBirth()
	if parent {
		l.expectPulls(b)
	}
	switch {
	case b.traced || l.Traced(): // if tracing has only just begun, it takes the carrier's number, and its regions, along
		if b.traced = false; !b.standIn.Swap() {
			b.standIn.Free()
		}
	case parent:
		renumber()
	}
	l.hasGivenBirth() // a stand-in is no child of the next thread
}

// Unpack undoes Pack, perhaps on another line.
func (l *Line) Unpack(b *Baggage) {
	b.habits.Restore()
	if b.pulls != nil && b.pulls.m != l.m && !l.movePulls(b.pulls) {
		b.pulls = nil
	}
	if b.traced = b.standIn != (StandIn{}) || l.Traced(); b.traced {
		b.standIn.Swap()
	}
}

// Light reports whether the thread can run on l without Unpack, and leave without Pack if it is then Plain.
func (b *Baggage) Light(l *Line) bool {
	return b.habits == Habits{} && b.standIn == StandIn{} && (b.pulls == nil || b.pulls.m == l.m)
}

// Drop frees the packed baggage of a thread that has ended.
func (b *Baggage) Drop() { b.standIn.Free() }
