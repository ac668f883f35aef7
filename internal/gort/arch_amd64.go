package gort

import "unsafe"

// StoreRelease stores v after every earlier access. A later load may still pass it; see HeavyFence.
//
//go:norace
func StoreRelease(p *uint32, v uint32) { *p = v }

// StoreFence orders every earlier access before the stores that follow. amd64 does that by itself.
//
//go:norace
func StoreFence() {}

// LoadFence orders the earlier loads before every access that follows. So does amd64.
//
//go:norace
func LoadFence() {}

// trampolineStack is the stack that the trampoline needs below the interrupted frame.
const trampolineStack = 64

// Registers holds what an interrupt saves. It is kept off the stack, which may have no room for it.
// It has no pointers and is only made with new, which gives it the alignment that vector needs.
type Registers struct {
	vector   [vectorStateSize]byte
	general  [14]uintptr // AX BX CX DX SI DI R8-R13 R15 and the flags
	from, to uintptr     // *Context
	control  uintptr     // *Control
	resume   uintptr
	sp, lr   uintptr
	_        [32]byte
}

var _ [0]struct{} = [unsafe.Sizeof(Registers{}) % 64]struct{}{}

// ucontext is the kernel's struct ucontext, as far as the general registers.
type ucontext struct {
	_   [13]uintptr
	_   [2]uintptr // DI SI
	rbp uintptr
	_   [2]uintptr // BX DX
	rax uintptr
	_   uintptr
	rsp uintptr
	rip uintptr
}

//go:norace
func (u *ucontext) pc() uintptr { return u.rip }

//go:norace
func (u *ucontext) sp() uintptr { return u.rsp }

//go:norace
func (u *ucontext) fp() uintptr { return u.rbp }

//go:norace
func (u *ucontext) lr() uintptr { return 0 }

// result is what a system call has returned, if the signal came at the end of one.
//
//go:norace
func (u *ucontext) result() int { return int(u.rax) }

// call makes the interrupted code call the trampoline, with r in AX.
//
//go:norace
func (u *ucontext) call(trampoline uintptr, r *Registers) {
	r.general[0], u.rax = u.rax, uintptr(unsafe.Pointer(r))
	u.rsp -= wordSize
	store(u.rsp, r.resume)
	u.rip = trampoline
}

// suspendAt makes an empty context look as if it were suspended at pc.
//
//go:norace
func (c *Context) suspendAt(pc uintptr) {
	store(c.top-wordSize, pc)
	c.sp = c.top - wordSize
}

//go:norace
func (c *Context) resumePoint() (pc, sp, lr uintptr) { return load(c.sp), c.sp + wordSize, 0 }

// callerOf unwinds one frame of a given size.
//
//go:norace
func callerOf(sp, size, _ uintptr) (callerPC, callerSP uintptr) {
	return load(sp + size), sp + size + wordSize
}
