package gort

import "unsafe"

// These accessors run in signal handlers and with the world stopped, so nothing may instrument them.

const wordSize = 8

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
func load16(addr uintptr) uint16 { return *(*uint16)(unsafe.Add(nil, addr)) }

//go:nosplit
//go:norace
//go:nocheckptr
func load8(addr uintptr) uint8 { return *(*uint8)(unsafe.Add(nil, addr)) }

// Link stores a pointer with no write barrier, which while the collector marks would cost more than a switch.
// That is sound only if something else keeps both the old and the new target alive, as the registry does a Context.
//
//go:norace
//go:nocheckptr
func Link[T any](link **T, target *T) {
	*(*uintptr)(unsafe.Pointer(link)) = uintptr(unsafe.Pointer(target))
}
