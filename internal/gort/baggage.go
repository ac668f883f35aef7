package gort

import "github.com/weft/weft/internal/race"

// Baggage is what a thread has in its carrier's g and m, other than what the switch carries. Few threads have any, so
// the scheduler asks Plain as a thread leaves, and only otherwise calls Pack. It calls Unpack before the thread runs
// again, unless the baggage is Light.
type Baggage struct {
	habits  Habits
	standIn StandIn
	traced  bool   // the thread is running, and its carrier's g has the thread's goroutine number
	pulls   *pulls // nil if it can have no iterators
}

// plainness points to the words of a g and its m that show whether the running thread may have baggage, or be Bound.
// Plain can then read them in a few instructions, with no offsets to load.
type plainness struct {
	g      *gWords
	locks  *uint64        // m.lockedExt and, above it, m.lockedInt
	rand   *uint32        // m.cheaprand, which creating a goroutine advances
	seen   uint32         // *rand, as hasGivenBirth last found it
	events *[2][2]uintptr // m.trace.buf, by generation and experiment: not 0 once the OS thread has written a trace event

	births births // as hasGivenBirth last found it
}

// gWords is a g, as the words that hold its habits. gHabits names them one by one.
type gWords struct {
	_            [GPanicOnFault]byte
	panicOnFault uint8
	_            [GInherited - 1 - GPanicOnFault - 1]byte
	inherited    uint32 // an aligned word, of which inheritedBytes are the inheritedHabits
	_            [GSecret - GInherited - 3]byte
	secret       uint32
}

const inheritedBytes = 0xffff00

// Carry prepares gr to run threads. The caller is gr, a goroutine of weft's own that has called LockOSThread.
//
//go:nocheckptr
func (gr *Goroutine) Carry() {
	Heritage{}.Inherit() // drops what it inherited from whichever thread happened to start it
	gr.CarryUnlocked()
	store32(gr.m+off.mLockedExt, BaseLocks)
	gr.plain.locks = (*uint64)(pointer(gr.m + off.mLockedExt))
	gr.plain.events = (*[2][2]uintptr)(pointer(gr.m + off.mTraceBuffers))
	if corostartPC != 0 {
		gr.plain.rand = (*uint32)(pointer(gr.m + off.mRand))
	}
}

// CarryUnlocked prepares gr to run threads on the calling goroutine, without LockOSThread. It has no m of its own, so
// Plain is given words that never change in place of the m's, and no thread will be Bound.
//
//go:nocheckptr
func (gr *Goroutine) CarryUnlocked() {
	gr.g = getg()
	gr.plain.g, gr.plain.locks, gr.plain.rand = (*gWords)(pointer(gr.g)), new(uint64(BaseLocks)), &gr.plain.seen
	gr.plain.events = new([2][2]uintptr)
}

// Plain reports that the running thread has done nothing that needs Pack or Bound. Go's tracer takes away an OS thread's
// events at each new generation, so while Tracing the caller must not rely on Plain alone.
func (gr *Goroutine) Plain() bool {
	p := &gr.plain
	return *p.locks == BaseLocks && *p.rand == p.seen && p.events[0][0]|p.events[1][0] == 0 &&
		p.g.inherited&inheritedBytes|uint32(p.g.panicOnFault)|p.g.secret == 0 &&
		(!race.Enabled || habitsOf(gr.g).raceIgnore == 0)
}

// Traced is Tracing, and is also true as soon as gr's OS thread has written a trace event.
func (gr *Goroutine) Traced() bool {
	return Tracing() || gr.plain.events[0][0]|gr.plain.events[1][0] != 0
}

// Bound reports whether the thread that just ran must go on running on this OS thread, and no other thread may:
// it has called runtime.LockOSThread, or is inside a callback from C.
func (gr *Goroutine) Bound() bool {
	locks := gr.plain.locks
	if external := uint32(*locks); external < BaseLocks { // it has unlocked more often than it locked
		*locks += uint64(BaseLocks - external)
	}
	return *locks != BaseLocks
}

// Pack moves into b whatever the thread that is leaving has on gr.
func (gr *Goroutine) Pack(b *Baggage) {
	b.habits = TakeHabits()
	parent := gr.hasGivenBirth()
	if parent {
		gr.expectPulls(b)
	}
	switch {
	case b.traced || gr.Traced():
		// If tracing began during this slice, the thread has begun its regions under the carrier's number. It takes that
		// number along, and the carrier gets a new one.
		if b.traced = false; !b.standIn.Swap() {
			b.standIn.Free()
		}
	case parent:
		renumber()
	}
	gr.hasGivenBirth() // a stand-in made just now must not count as a child of the next thread
}

// Unpack undoes Pack, perhaps on another Goroutine.
func (gr *Goroutine) Unpack(b *Baggage) {
	b.habits.Restore()
	if b.pulls != nil && b.pulls.m != gr.m && !gr.movePulls(b.pulls) {
		b.pulls = nil
	}
	if b.traced = b.standIn != (StandIn{}) || gr.Traced(); b.traced {
		b.standIn.Swap()
	}
}

// Light reports whether the thread can run on gr without Unpack, and leave without Pack if it is then Plain.
func (b *Baggage) Light(gr *Goroutine) bool {
	return b.habits == Habits{} && b.standIn == StandIn{} && (b.pulls == nil || b.pulls.m == gr.m)
}

// Drop frees the packed baggage of a thread that has ended.
func (b *Baggage) Drop() { b.standIn.Free() }
