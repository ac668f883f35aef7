package gort

import "unsafe"

// prefetch asks the processor for the cache lines of a range. It never faults.
func prefetch(addr, size uintptr)

// Prefetch asks for all of *p.
func Prefetch[T any](p *T) { PrefetchPart(p, 0, unsafe.Sizeof(*p)) }

// PrefetchPart asks for a range of bytes in *p. Taking a field's address instead would load from p, to test for nil.
func PrefetchPart[T any](p *T, offset, size uintptr) {
	prefetch(uintptr(unsafe.Pointer(p))+offset, size)
}

// PrefetchStack asks for the innermost frames of a suspended c, some bytes of room for its next calls, and the words at the top.
func (c *Context) PrefetchStack(room uintptr) {
	prefetch(c.sp-room, room+192)
	prefetch(c.top, 1)
}

// PrefetchValue asks for the start of what an interface holds. That is behind its second word.
//
//go:nocheckptr
func PrefetchValue(value any) { prefetch((*[2]uintptr)(unsafe.Pointer(&value))[1], 96) }
