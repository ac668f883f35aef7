package gort

// suspendAt makes c go on from pc and sp.
//
//go:norace
func (c *Context) suspendAt(pc, sp uintptr) {
	store(sp-wordSize, pc)
	c.sp = sp - wordSize
}

// resumePoint returns the registers with which a context that called the switch will go on.
//
//go:norace
func (c *Context) resumePoint() (pc, sp, lr uintptr) { return load(c.sp), c.sp + wordSize, 0 }

// callerOf unwinds one frame of a given size.
//
//go:norace
func callerOf(sp, size, _ uintptr) (callerPC, callerSP uintptr) {
	return load(sp + size), sp + size + wordSize
}

// PreemptRoom is how much stack the trampoline must leave unused, below the address that it will return to.
const PreemptRoom = 128

// preemptFrame links a frame of some size below the interrupted one. It returns its sp, and the part that may be filled.
// The return address is there already, and the word below that is for a frame pointer.
//
//go:norace
func (at *Interruption) preemptFrame(size uintptr) (sp uintptr, room addressRange) {
	sp = at.SP - wordSize - size
	return sp, addressRange{sp, at.SP - 2*wordSize}
}

const instructionAlign = 1

// addressTakenAt returns the address that the code at pc computes, if it looks like LEAQ offset(IP), or else 0.
func addressTakenAt(pc uintptr) uintptr {
	if load8(pc)&0xf8 != 0x48 || load8(pc+1) != 0x8d || load8(pc+2)&0xc7 != 0x05 {
		return 0
	}
	return pc + 7 + uintptr(int32(load32(pc+3)))
}
