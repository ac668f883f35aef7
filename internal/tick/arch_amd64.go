package tick

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

// trampolineStack is the stack that the trampoline and the switch need below the interrupted frame.
const trampolineStack = gort.PreemptRoom + 192

// Registers holds what an interrupt saves. It is kept off the stack, which may have no room for it. The signal handler
// may not write a pointer, so every address in it is a uintptr.
//
// It must be made with new. An object with no pointers, whose size is a multiple of 64, then has the alignment that
// vector needs.
type Registers struct {
	at       gort.Interruption // first, so that the interrupted Context leads to both
	from, to uintptr           // *gort.Context; see Line.Reload
	control  uintptr           // the *Control that the trampoline unmasks
	_        uintptr
	vector   [vectorStateSize]byte
	general  [14]uintptr // AX BX CX DX SI DI R8-R13 R15 and the flags
	_        [2]uintptr
}

var _ [0]struct{} = [unsafe.Sizeof(Registers{})%64 + unsafe.Offsetof(Registers{}.vector)%64]struct{}{}

// ucontext is the kernel's struct ucontext, as far as the general registers. The interrupted code goes on with
// whatever the handler leaves in it.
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
func (u *ucontext) frame() gort.Frame { return gort.Frame{PC: u.rip, SP: u.rsp, FP: u.rbp} }

// result is what a system call has returned, if the signal came at the end of one.
//
//go:norace
func (u *ucontext) result() int { return int(u.rax) }

// call makes the interrupted code call the trampoline, with r in AX. The line keeps r alive, and the caller has made
// sure that the stack has room for the return address.
//
//go:norace
//go:nocheckptr
func (u *ucontext) call(trampoline uintptr, r *Registers) {
	r.general[0], u.rax = u.rax, uintptr(unsafe.Pointer(r))
	u.rsp -= 8
	*(*uintptr)(unsafe.Add(nil, u.rsp)) = r.at.PC
	u.rip = trampoline
}
