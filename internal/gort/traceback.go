package gort

import "unsafe"

// Callers returns the return addresses on the stack that is suspended in c, innermost first, in the
// form that runtime.CallersFrames takes. Nothing may resume c meanwhile.
//
//go:norace
//go:nocheckptr
func (c *Context) Callers(limit int) []uintptr {
	if c.sp == 0 {
		return nil
	}
	pc, sp, lr := c.resumePoint()
	var pcs []uintptr
	if c.regs != 0 {
		r := (*Registers)(pointer(c.regs))
		pc, sp, lr = r.resume+1, r.sp, r.lr // +1 makes it look like a return address
	}
	for len(pcs) < limit && c.lo <= sp && sp < c.top {
		f := findfunc(pc - 1)
		if f.fn == nil {
			break
		}
		pcs = append(pcs, pc)
		frame, _ := pcvalue(f, load32(uintptr(unsafe.Pointer(f.fn))+funcPCSP), pc-1, false)
		if frame < 0 {
			break
		}
		pc, sp = callerOf(sp, uintptr(frame), lr)
		lr = 0
	}
	return pcs
}

// funcPCSP is the offset, in an entry of the function table, of the table of frame sizes.
// The format is part of the object file, and debug/gosym reads it too.
const funcPCSP = 16
