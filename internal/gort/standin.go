package gort

import (
	"runtime/trace"
	"unsafe"
)

// Tracing reports whether Go's execution tracer is on. It is still false for a moment after the first events have
// been written; see Goroutine.Traced.
//
//go:norace
func Tracing() bool { return trace.IsEnabled() }

// A StandIn keeps a goroutine number for a thread or coroutine while Go's execution tracer is on. The tracer knows a
// goroutine only by its number, and rejects a trace in which one goroutine's regions overlap.
//
// A number must belong to some g. So a stand-in is a goroutine that never runs, and holds the number while the thread is
// not using it; the runtime then reports the number as waiting. The zero value has no goroutine yet.
// Its methods need a tick.Section.
type StandIn struct{ g uintptr }

// standInBody is what the goroutine of a stand-in runs, after Free, in order to end. The trace shows its name.
func standInBody() {}

// Swap exchanges the numbers of s and the calling goroutine, and tells the tracer that one has blocked and the other
// has started. It reports whether the tracer is on.
//
//go:norace
func (s *StandIn) Swap() (tracing bool) {
	onSystemStack(func() { tracing = s.swap() })
	return tracing
}

//go:norace
//go:nocheckptr
func (s *StandIn) swap() (tracing bool) {
	if s.g == 0 {
		body := standInBody
		fn := *(*uintptr)(unsafe.Pointer(&body))      // a func value is one word, and that of a plain function is static
		s.g = newproc1(fn, getg(), load(fn), true, 0) // as a child of the system stack's g, it inherits nothing
	}
	g := load(currentM() + off.mCurG)
	exchange := func(field uintptr) {
		mine := load(g + field)
		store(g+field, load(s.g+field))
		store(s.g+field, mine)
	}
	m, generation := traceAcquire()
	if generation == 0 {
		exchange(off.gID)
		return false
	}
	// After these two events both numbers have a status in this generation. So of all that the tracer keeps in a g,
	// only the count of this generation's events has to go with the number.
	traceGoUnpark(m, generation, s.g, 0)
	traceGoPark(m, generation, 0, 0)
	exchange(off.gID)
	exchange(off.gTraceSeq + generation%2*wordSize)
	traceGoStart(m, generation)
	traceRelease(m, generation)
	return true
}

// Free ends the goroutine whose number s has, if it has one.
//
//go:norace
func (s *StandIn) Free() {
	if s.g != 0 {
		onSystemStack(s.free)
	}
}

//go:norace
func (s *StandIn) free() {
	ready(s.g, 0, false)
	s.g = 0
}

// renumber gives the calling goroutine a number that none has had.
//
//go:norace
func renumber() {
	var s StandIn
	s.Swap()
	s.Free()
}
