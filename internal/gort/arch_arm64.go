package gort

// suspendAt makes c go on from pc and sp.
//
//go:norace
func (c *Context) suspendAt(pc, sp uintptr) { c.pc, c.sp = pc, sp }

// resumePoint returns the registers with which a context that called the switch will go on.
//
//go:norace
func (c *Context) resumePoint() (pc, sp, lr uintptr) { return c.pc, c.sp, 0 }

// callerOf unwinds one frame of a given size. A function with no frame has its caller in lr.
//
//go:norace
func callerOf(sp, size, lr uintptr) (callerPC, callerSP uintptr) {
	if size == 0 {
		return lr, sp
	}
	return load(sp), sp + size
}

// PreemptRoom is how much stack the trampoline must leave unused, beyond the two words below the interrupted frame.
const PreemptRoom = 240

// preemptFrame links a frame of some size below the interrupted one. It returns its sp, and the part that may be filled.
// The unwinder expects the link register two words below the interrupted frame. The word between is the frame pointer
// that the interrupted function saved, and the word below is for another.
//
//go:norace
func (at *Interruption) preemptFrame(size uintptr) (sp uintptr, room addressRange) {
	link := at.SP - 2*wordSize
	sp = link - size
	store(link, at.LR)
	store(sp, at.PC)
	return sp, addressRange{sp + wordSize, link - wordSize}
}

const instructionAlign = 4

// addressTakenAt returns the address that the code at pc computes, or 0. The compiler writes ADRP and ADD for that. An external
// linker may turn them into ADR and ADD, or ADR alone.
func addressTakenAt(pc uintptr) uintptr {
	first, second := load32(pc), load32(pc+4)
	if first&0x1f000000 != 0x10000000 {
		return 0
	}
	offset, byPage := uintptr(int32(first<<8)>>13<<2|int32(first>>29&3)), first>>31 == 1
	addr := pc + offset
	if byPage {
		addr = pc&^0xfff + offset<<12
	}
	switch {
	case second&0xffc00000 == 0x91000000 && second>>5&31 == first&31:
		return addr + uintptr(second>>10&0xfff)
	case byPage: // it is the base of a load or a store
		return 0
	}
	return addr
}
