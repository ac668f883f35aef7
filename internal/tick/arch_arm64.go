package tick

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

const (
	// trampolineFrame is two words of the trampoline's own, and what it leaves for the collector.
	trampolineFrame = 16 + gort.PreemptRoom + 16
	// trampolineStack is the stack that the trampoline and the switch need below the interrupted frame.
	trampolineStack = trampolineFrame + 192
)

// Registers holds what an interrupt saves. It is kept off the stack, which may have no room for it. The signal handler
// may not write a pointer, so every address in it is a uintptr.
type Registers struct {
	at       gort.Interruption // first, so that the interrupted Context leads to both
	vector   [512]byte
	general  [29]uintptr // R0-R17, R19-R26, NZCV, FPSR and FPCR
	from, to uintptr     // *gort.Context; see Line.Reload
	control  uintptr     // the *Control that the trampoline unmasks
}

// ucontext is the kernel's struct ucontext, as far as the general registers. The interrupted code goes on with
// whatever the handler leaves in it.
type ucontext struct {
	_      [23]uintptr
	regs   [31]uintptr
	sp, pc uintptr
}

//go:norace
func (u *ucontext) frame() gort.Frame {
	return gort.Frame{PC: u.pc, SP: u.sp, FP: u.regs[29], LR: u.regs[30]}
}

// result is what a system call has returned, if the signal came at the end of one.
//
//go:norace
func (u *ucontext) result() int { return int(u.regs[0]) }

// call makes the interrupted code jump to the trampoline, with r in R0. The line keeps r alive.
//
//go:norace
func (u *ucontext) call(trampoline uintptr, r *Registers) {
	r.general[0], u.regs[0] = u.regs[0], uintptr(unsafe.Pointer(r))
	u.sp -= trampolineFrame
	u.pc = trampoline
}
