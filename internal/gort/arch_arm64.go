package gort

// suspendAt makes an empty context look as if it were suspended at pc.
//
//go:norace
func (c *Context) suspendAt(pc uintptr) { c.pc, c.sp = pc, c.top }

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
