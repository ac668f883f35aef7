//go:build race

package race

import (
	"errors"
	"runtime"
	_ "unsafe" // for go:linkname
)

// threadState is the start of the detector's ThreadState, which is what it keeps for each goroutine. It lives in the
// detector's own memory, which Go neither moves nor collects.
type threadState struct {
	fast       uint32 // has the bit ignoreAccesses
	ignoreSync uint32 // a count; synchronisation is ignored while it is not 0
}

const ignoreAccesses = 1 << 31

// hiding is what Hide adds to ignoreSync. runtime.RaceDisable adds 1, and leaves accesses in view, so the two must be told apart.
const hiding = 1 << 8

//go:norace
func (s *threadState) hide() {
	s.ignoreSync += hiding
	s.fast |= ignoreAccesses
}

//go:norace
func (s *threadState) show() {
	if s.ignoreSync -= hiding; s.ignoreSync < hiding {
		s.fast &^= ignoreAccesses
	}
}

var (
	gRace uintptr //nolint:unused // the offset of g.racectx, which the assembly reads
	ready bool    // Init has succeeded
)

// Init turns the annotations on, given the offset of the field racectx in a g. It fails if the detector does not
// behave as threadState describes it. It must be called while packages are being initialised.
//
//go:norace
func Init(racectxOffset uintptr) error {
	gRace = racectxOffset
	state := currentState()
	before := *state
	runtime.RaceDisable()
	during := *state
	runtime.RaceEnable()
	if before.fast&ignoreAccesses != 0 || before.ignoreSync != 0 || during.ignoreSync != 1 {
		return errors.New("the race detector's ThreadState has an unknown layout")
	}
	ready = true
	return nil
}

// currentState returns g.racectx. It is assembly, which no tick interrupts: a thread that changed carriers between
// reading g and reading the field would get the state of whichever thread its old carrier runs now.
func currentState() *threadState

// swapState sets g.racectx, and returns what it was.
func swapState(state uintptr) (old uintptr)

var (
	racegostart func(pc uintptr) (state uintptr)
	racecallPC  uintptr // for the assembly
)

// RuntimeFunctions lists the private functions of the runtime that Start and End call, each with the variable that must
// be set to it first.
func RuntimeFunctions() map[string]any {
	return map[string]any{"runtime.racegostart": &racegostart, "runtime.racecall": &racecallPC}
}

// racecall calls a C function of the detector.
func racecall(fn *byte, arg0, arg1, arg2, arg3 uintptr)

// tsanGoEnd is the C function that destroys a ThreadState. Only its address is used.
//
//go:linkname tsanGoEnd __tsan_go_end
var tsanGoEnd byte
