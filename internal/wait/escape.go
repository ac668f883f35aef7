package wait

import "unsafe"

// Escape analysis assumes the worst of a call through an interface, and would put a Limit or a Case in the heap. So they are hidden from it.

// hide returns p. Whoever gets it must not keep it. The stack cannot move between the two conversions, as there is no call. If this
// were inlined the compiler might save the result as a number, which a move of the stack would leave behind.
//
//go:nosplit
//go:noinline
//go:nocheckptr
func hide(p unsafe.Pointer) unsafe.Pointer {
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

// Unescaped returns l, hidden.
func (l *Limit) Unescaped() *Limit {
	if l == nil {
		return nil
	}
	return (*Limit)(hide(unsafe.Pointer(l)))
}

// unescaped returns cases, hidden. That is why each constructor of a Case calls Escape.
//
//go:nocheckptr
func unescaped(cases []Case) []Case {
	return unsafe.Slice((*Case)(hide(unsafe.Pointer(unsafe.SliceData(cases)))), len(cases))
}

// Escape tells the compiler that whatever v points to may reach another thread, and so must not be on a stack. It does nothing.
func Escape[T any](v T) {
	if escapes.never {
		escapes.sink = v
	}
}

var escapes struct {
	never bool
	sink  any
}
