package gort

import (
	"sync/atomic"
	"unsafe"
)

// StoreRelease stores v after every earlier access.
//
//go:norace
func StoreRelease(p *uint32, v uint32) {
	if Race { // sync/atomic would tell the detector that this synchronises
		storeRelease(p, v)
		return
	}
	atomic.StoreUint32(p, v)
}

//go:noescape
func storeRelease(p *uint32, v uint32)

// StoreFence orders every earlier access before the stores that follow.
func StoreFence()

// LoadFence orders the earlier loads before every access that follows.
func LoadFence()

// trampolineStack is the stack that the trampoline needs below the interrupted frame.
const trampolineStack = 64

// Registers holds what an interrupt saves. It is kept off the stack, which may have no room for it.
type Registers struct {
	vector   [512]byte
	general  [29]uintptr // R0-R17, R19-R26, NZCV, FPSR and FPCR
	from, to uintptr     // *Context
	control  uintptr     // *Control
	resume   uintptr
	sp, lr   uintptr
}

// ucontext is the kernel's struct ucontext, as far as the general registers.
type ucontext struct {
	_        [23]uintptr
	regs     [31]uintptr
	rsp, rpc uintptr
}

//go:norace
func (u *ucontext) pc() uintptr { return u.rpc }

//go:norace
func (u *ucontext) sp() uintptr { return u.rsp }

//go:norace
func (u *ucontext) fp() uintptr { return u.regs[29] }

//go:norace
func (u *ucontext) lr() uintptr { return u.regs[30] }

// result is what a system call has returned, if the signal came at the end of one.
//
//go:norace
func (u *ucontext) result() int { return int(u.regs[0]) }

// call makes the interrupted code jump to the trampoline, with r in R0. It leaves four words of stack:
// the highest may hold the interrupted function's saved frame pointer.
//
//go:norace
func (u *ucontext) call(trampoline uintptr, r *Registers) {
	r.general[0], u.regs[0] = u.regs[0], uintptr(unsafe.Pointer(r))
	u.rsp -= 4 * wordSize
	u.rpc = trampoline
}

// suspendAt makes an empty context look as if it were suspended at pc.
//
//go:norace
func (c *Context) suspendAt(pc uintptr) { c.pc, c.sp = pc, c.top }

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
