//go:build race

package race

import "unsafe"

// A Context is the detector's idea of a goroutine: accesses under one Context never race with each other.
type Context struct{ state uintptr }

// Address returns what g.racectx must hold for code to run under c.
//
//go:norace
func (c Context) Address() uintptr { return c.state }

// Start returns a Context in which to run fn, as a go statement would make it: ordered after what the caller has done.
// It begins hidden, since a new stack begins in weft's own code.
//
//go:norace
//go:nocheckptr
func Start(fn func()) Context {
	pc := **(**uintptr)(unsafe.Pointer(&fn)) // a func value points to its code address
	s := currentState()
	hidden := s.ignoreSync
	s.ignoreSync = 0
	state := racegostart(pc + 1) // which expects a return address
	s.ignoreSync = hidden
	(*threadState)(unsafe.Add(nil, state)).hide() // valid because it is not Go's memory
	return Context{state}
}

// End releases key on behalf of c, which is not running, and then destroys c. The caller must be masked.
//
//go:norace
func (c Context) End(key unsafe.Pointer) {
	own := swapState(c.state)
	Release(key)
	swapState(own)
	racecall(&tsanGoEnd, c.state, 0, 0, 0)
}

// ignored passes for a ThreadState that is hidden for good. The padding stands for the fields that weft does not know.
var ignored = struct {
	threadState
	_ [1024]byte
}{threadState: threadState{ignoreAccesses, 1 << 30}}

// Ignored returns a Context under which the detector records nothing, for signal handlers and the switch's slow path to
// share. They need one because an atomic operation, such as a coverage counter's, calls the detector even in a norace
// function.
//
//go:norace
func Ignored() Context { return Context{uintptr(unsafe.Pointer(&ignored))} } // a global never moves
