//go:build race

package race

import (
	"runtime"
	"unsafe"
)

// Enabled reports whether the race detector is built in.
const Enabled = true

// Hide makes the detector ignore the caller's accesses and synchronisation until the matching Show. Pairs nest.
//
//go:norace
func Hide() {
	if ready {
		currentState().hide()
	}
}

// Show undoes one Hide.
//
//go:norace
func Show() {
	if ready {
		currentState().show()
	}
}

// Hidden reports whether the caller is hidden, for tests.
//
//go:norace
func Hidden() bool { return currentState().ignoreSync != 0 }

// Release orders what the caller has done before a later Acquire of key. The key is only a name: nothing is read
// through it, and nil orders nothing.
//
//go:norace
func Release(key unsafe.Pointer) { synchronise(runtime.RaceReleaseMerge, key) }

// Acquire orders every earlier Release of key before what the caller does next.
//
//go:norace
func Acquire(key unsafe.Pointer) { synchronise(runtime.RaceAcquire, key) }

// synchronise makes the detector take note of op(key), even if the caller is hidden.
//
//go:norace
func synchronise(op func(unsafe.Pointer), key unsafe.Pointer) {
	if key == nil || !ready {
		return
	}
	s := currentState()
	hidden := s.ignoreSync
	s.ignoreSync = 0
	op(key)
	s.ignoreSync = hidden
}

// Ordered calls start, which starts a goroutine or a timer, and has the detector order that after the caller even if
// the caller is hidden. Otherwise it would be ordered after nothing, and race with the initialisation of packages.
//
//go:norace
func Ordered(start func()) {
	if !ready {
		start()
		return
	}
	s := currentState()
	hidden := s.ignoreSync
	s.ignoreSync = 0
	start()
	s.ignoreSync = hidden
}

// Go is the go statement for a caller that may be hidden. See Ordered. Under cmd/weft it still starts a goroutine, since the
// runtime knows it by its address.
//
//go:noinline
func Go(fn func()) { Ordered(func() { go fn() }) }

// Wrote tells the detector of a write that was hidden from it.
func Wrote[T any](p *T) { runtime.RaceWriteRange(unsafe.Pointer(p), int(unsafe.Sizeof(*p))) }

// Errors returns how many races the detector has reported.
func Errors() int { return runtime.RaceErrors() }
