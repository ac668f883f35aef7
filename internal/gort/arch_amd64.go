package gort

// suspendAt makes an empty context look as if it were suspended at pc.
//
//go:norace
func (c *Context) suspendAt(pc uintptr) {
	store(c.top-wordSize, pc)
	c.sp = c.top - wordSize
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
