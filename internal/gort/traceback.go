package gort

import "unsafe"

// Callers returns the return addresses on the stack that is suspended in c, innermost first, in the
// form that runtime.CallersFrames takes. Nothing may resume c meanwhile.
//
//go:norace
//go:nocheckptr
func (c *Context) Callers(limit int) []uintptr {
	c.hold()
	defer release()
	if c.sp == 0 {
		return nil
	}
	pc, sp, lr := c.resumePoint()
	var pcs []uintptr
	if c.regs != 0 {
		at := c.interruption()
		pc, sp, lr = at.PC+1, at.SP, at.LR // +1 makes it look like a return address
	}
	for len(pcs) < limit && c.lo <= sp && sp < c.top {
		size := frameSize(pc - 1)
		if size < 0 {
			break
		}
		pcs = append(pcs, pc)
		pc, sp = callerOf(sp, uintptr(size), lr)
		lr = 0
	}
	return pcs
}

// ReturnAddresses fills pcs from the frame pointers of the running stack, innermost first, and returns how many it has found. It is
// much faster than runtime.Callers, but passes over inlined calls, and stops at a frame of C's. Being in assembly, it cannot have the
// stack move under it.
//
//go:noescape
func ReturnAddresses(pcs []uintptr) (n int)

// frameSize returns how far the function at pc has moved the stack pointer, or a negative number if that is not known.
//
//go:norace
//go:nocheckptr
func frameSize(pc uintptr) int32 {
	f := findfunc(pc)
	if f.fn == nil {
		return -1
	}
	size, _ := pcvalue(f, load32(uintptr(unsafe.Pointer(f.fn))+funcPCSP), pc, false) // the function table is static
	return size
}

// funcPCSP is the offset, in an entry of the function table, of the table of frame sizes.
// The format is part of the object file, and debug/gosym reads it too.
const funcPCSP = 16
