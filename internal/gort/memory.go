package gort

import "unsafe"

// These accessors reach the runtime's memory by address. That is valid where the address is one of these:
//
//   - a field of a g or a P, which the runtime never frees or moves;
//   - a field of an m, which is the caller's own or is kept alive by a Goroutine;
//   - a word of a stack whose owner cannot run meanwhile and that, if it is in a Context, has been claimed or held;
//   - a part of a registered Context;
//   - the program's code, or one of its global variables.
//
// Any other use says what makes it valid. They run in signal handlers and with the world stopped, so nothing may
// instrument them.

const wordSize = 8

// pointer must not be given 0: the compiler takes its result not to be nil, and drops any test for that.
//
//go:nosplit
//go:norace
//go:nocheckptr
func pointer(addr uintptr) unsafe.Pointer { return unsafe.Add(nil, addr) }

//go:nosplit
//go:norace
//go:nocheckptr
func load(addr uintptr) uintptr { return *(*uintptr)(unsafe.Add(nil, addr)) }

//go:nosplit
//go:norace
//go:nocheckptr
func store(addr, value uintptr) { *(*uintptr)(unsafe.Add(nil, addr)) = value }

//go:nosplit
//go:norace
//go:nocheckptr
func load32(addr uintptr) uint32 { return *(*uint32)(unsafe.Add(nil, addr)) }

//go:nosplit
//go:norace
//go:nocheckptr
func store32(addr uintptr, value uint32) { *(*uint32)(unsafe.Add(nil, addr)) = value }

//go:nosplit
//go:norace
//go:nocheckptr
func store8(addr uintptr, value uint8) { *(*uint8)(unsafe.Add(nil, addr)) = value }

//go:nosplit
//go:norace
//go:nocheckptr
func load8(addr uintptr) uint8 { return *(*uint8)(unsafe.Add(nil, addr)) }

// getg returns the caller's g.
func getg() uintptr

// currentM is only meaningful where the caller cannot change OS thread.
//
//go:norace
func currentM() uintptr { return load(getg() + GM) }

// currentP is only meaningful where the caller cannot lose its P.
//
//go:norace
func currentP() uintptr { return load(currentM() + off.mP) }

// Link stores a pointer with no write barrier, which while the collector marks would cost more than a switch.
// That is sound only if something else keeps both the old and the new target alive, as the registry does a Context.
//
//go:norace
//go:nocheckptr
func Link[T any](link **T, target *T) {
	*(*uintptr)(unsafe.Pointer(link)) = uintptr(unsafe.Pointer(target))
}
