//go:build race

package gort

import (
	"errors"
	"runtime"
	"unsafe"
)

// Race reports whether the race detector is built in.
const Race = true

// The scheduler's own reads, writes and atomics must mean nothing to the race detector: they would be
// reported, or they would order every thread after the one that ran before it. So they happen between
// RaceHide and RaceShow, and each primitive states the order that it promises with RaceRelease and
// RaceAcquire.
//
// A race context is the detector's ThreadState, which starts with these two words.
type threadState struct {
	fast       uint32 // its top bit turns off the checking of accesses
	ignoreSync uint32 // a count; synchronisation is ignored while it is not 0
}

const ignoreAccesses = 1 << 31

var (
	racegostart func(pc uintptr) uintptr
	racecallPC  uintptr
)

//go:linkname tsanGoEnd __tsan_go_end
var tsanGoEnd byte

// racecall calls a C function of the race detector.
func racecall(fn *byte, arg0, arg1, arg2, arg3 uintptr)

func raceFunctions() map[string]any {
	return map[string]any{"runtime.racegostart": &racegostart, "runtime.racecall": &racecallPC}
}

// raceErr is settled before main, because the annotations are used by goroutines that never call Bind.
var raceErr = probeRaceDetector()

var raceReady bool

func checkRaceDetector() error { return raceErr }

//go:norace
func probeRaceDetector() error {
	if err := checkVersion(runtime.Version()); err != nil {
		return err
	}
	if err := layoutOnce(); err != nil {
		return err
	}
	state := raceState()
	before := *state
	runtime.RaceDisable()
	during := *state
	runtime.RaceEnable()
	if before.fast&ignoreAccesses != 0 || before.ignoreSync != 0 || during.ignoreSync != 1 {
		return errors.New("the race detector's ThreadState has an unknown layout")
	}
	raceReady = true
	return nil
}

// raceState is assembly, which no tick interrupts: a thread that moved between reading g and reading g's
// race context would get that of whichever thread its old carrier runs now.
func raceState() *threadState

// RaceHide makes the race detector ignore the caller until the matching RaceShow.
//
//go:norace
func RaceHide() {
	if raceReady {
		raceState().hide()
	}
}

//go:norace
func (s *threadState) hide() {
	s.ignoreSync++
	s.fast |= ignoreAccesses
}

// RaceShow undoes one RaceHide.
//
//go:norace
func RaceShow() {
	if raceReady {
		s := raceState()
		if s.ignoreSync--; s.ignoreSync == 0 {
			s.fast &^= ignoreAccesses
		}
	}
}

// RaceHidden reports whether the caller is hidden, for tests.
//
//go:norace
func RaceHidden() bool { return raceState().ignoreSync != 0 }

// RaceRelease orders what the caller has done before a later RaceAcquire of key. It works while hidden.
//
//go:norace
func RaceRelease(key unsafe.Pointer) { synchronise(runtime.RaceReleaseMerge, key) }

// RaceAcquire orders every earlier RaceRelease of key before what the caller does next.
//
//go:norace
func RaceAcquire(key unsafe.Pointer) { synchronise(runtime.RaceAcquire, key) }

//go:norace
func synchronise(op func(unsafe.Pointer), key unsafe.Pointer) {
	if key == nil || !raceReady {
		return
	}
	s := raceState()
	hidden := s.ignoreSync
	s.ignoreSync = 0
	op(key)
	s.ignoreSync = hidden
}

// A RaceContext is the race detector's idea of a goroutine.
type RaceContext struct{ state uintptr }

// RaceStart returns a context for fn, ordered after what the caller has done, and hidden.
//
//go:norace
//go:nocheckptr
func RaceStart(fn func()) RaceContext {
	s := raceState()
	hidden := s.ignoreSync
	s.ignoreSync = 0
	state := racegostart(**(**uintptr)(unsafe.Pointer(&fn)) + 1)
	s.ignoreSync = hidden
	(*threadState)(pointer(state)).hide()
	return RaceContext{state}
}

// End releases key on behalf of r, which is not running, and then destroys r.
//
//go:norace
func (r RaceContext) End(key unsafe.Pointer) {
	slot := getg() + gRace
	own := load(slot)
	store(slot, r.state)
	RaceRelease(key)
	store(slot, own)
	racecall(&tsanGoEnd, r.state, 0, 0, 0)
}

// SetRace makes c run as r.
//
//go:norace
func (c *Context) SetRace(r RaceContext) { c.race = r.state }

// Coverage counters are atomic under -race, and an atomic operation needs a race context even in a
// norace function. The signal stack has none, so it borrows this one, which is ignored.
var quietState = struct {
	threadState
	_ [1024]byte
}{threadState: threadState{ignoreAccesses, 1 << 30}}

//go:norace
func quietRace(g uintptr) { store(g+gRace, uintptr(unsafe.Pointer(&quietState))) }

// onSystemStack runs fn where no collection can start or end. That stack borrows the caller's race context.
//
//go:norace
func onSystemStack(fn func()) {
	RaceHide()
	procPin()
	g0 := load(currentM() + off.mG0)
	old := load(g0 + gRace)
	store(g0+gRace, load(getg()+gRace))
	systemstack(fn)
	store(g0+gRace, old)
	procUnpin()
	RaceShow()
}

// RaceOrdered calls start, which starts a goroutine or a timer. Even if the caller is hidden, that is ordered after the
// caller, and so after the initialisation of packages.
//
//go:norace
func RaceOrdered(start func()) {
	if !raceReady {
		start()
		return
	}
	s := raceState()
	hidden := s.ignoreSync
	s.ignoreSync = 0
	start()
	s.ignoreSync = hidden
}

// Go starts a goroutine of weft's own.
func Go(fn func()) { RaceOrdered(func() { go fn() }) }
