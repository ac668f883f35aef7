package gort

import (
	"runtime"
	"unsafe"
)

// A Goroutine is a goroutine that lends its g to threads or coroutines. It binds itself with LockOSThread or
// CarryUnlocked. Other goroutines may then ask what it is doing, and get an answer that may already be stale.
type Goroutine struct {
	plain plainness
	g, m  uintptr
	keepM unsafe.Pointer // keeps m allocated, since Go lets go of an m when its OS thread ends
	id    uintptr        // its number at LockOSThread
}

// BaseLocks is added to a Goroutine's count of runtime.LockOSThread calls. Go lets a program unlock more often than it
// has locked. The count is large so that a thread which does so cannot free its carrier from the OS thread that the
// carrier's timer is aimed at.
const BaseLocks = 1 << 20

// LockOSThread makes gr stand for the calling goroutine, and locks that firmly to its OS thread.
//
//go:norace
//go:nocheckptr
func (gr *Goroutine) LockOSThread() {
	runtime.LockOSThread()
	gr.g, gr.m = getg(), currentM()
	gr.id, gr.keepM = load(gr.g+off.gID), pointer(gr.m)
	store32(gr.m+off.mLockedExt, load32(gr.m+off.mLockedExt)+BaseLocks)
}

// UnlockOSThread undoes LockOSThread. Only gr itself may call it.
//
//go:norace
func (gr *Goroutine) UnlockOSThread() {
	store32(gr.m+off.mLockedExt, max(load32(gr.m+off.mLockedExt), BaseLocks+1)-BaseLocks)
	runtime.UnlockOSThread()
}

// IsCaller reports whether the caller is running on gr's g and OS thread.
//
//go:norace
func (gr *Goroutine) IsCaller() bool { return gr.g == getg() && gr.m == currentM() }

// Orphaned reports whether gr has ended without UnlockOSThread.
//
// Go may have reused its g, which then has another number. A StandIn changes the number too, so the m is asked as well:
// that of a live Goroutine is locked or, for a moment as an iter.Pull ends, has a P.
//
//go:norace
func (gr *Goroutine) Orphaned() bool {
	return (load(gr.g+off.gID) != gr.id || status(gr.g) == dead) && load(gr.m+off.mLockedG) == 0 && load(gr.m+off.mP) == 0
}

// A Status is a value of g.atomicstatus.
type Status uint32

// The statuses that weft tells apart.
const (
	Running Status = 2
	Syscall Status = 3 // in the kernel or in C
	Waiting Status = 4 // blocked in the Go runtime
	dead    Status = 6
	leaked  Status = 10 // waiting, and a goroutine-leak profile has found that it always will be
)

// gScan is added to a status while the collector has the stack.
const gScan = 0x1000

//go:norace
func status(g uintptr) Status {
	if s := Status(load32(g+off.gStatus) &^ gScan); s != leaked {
		return s
	}
	return Waiting
}

// Status returns what the Go scheduler takes gr to be doing.
//
//go:norace
func (gr *Goroutine) Status() Status { return status(gr.g) }

// Stops counts, modulo 256, how often gr's status has ceased to be Running.
//
//go:norace
func (gr *Goroutine) Stops() uint8 { return load8(gr.g + off.gStops) }

// GoroutineID returns the number that a traceback gives gr just now. It can change; see StandIn and pulls.go.
func (gr *Goroutine) GoroutineID() uint64 { return uint64(load(gr.g + off.gID)) }

// SyscallID changes with nearly every system call that gr makes.
func (gr *Goroutine) SyscallID() uint32 { return load32(gr.m + off.mSyscallTick) }

// InBubble reports whether gr is in a synctest bubble.
func (gr *Goroutine) InBubble() bool { return load(gr.g+off.gBubble) != 0 }

// InSyscall is the WaitReason of a goroutine in the kernel or in C.
const InSyscall = "syscall"

// briefWaits is code that may wait, but never for a thread that has no CPU.
var briefWaits = CodeNamed("runtime.gcStart", "runtime.gcAssistAlloc", "runtime.gcMarkDone", "runtime.gcMarkTermination",
	"github.com/weft/weft/internal/gort.(*Backoff).")

// WaitReason says, in the words of a traceback, what gr is blocked on. It is empty if gr is running, or only waits for
// the Go scheduler, the collector or one of weft's own short locks.
func (gr *Goroutine) WaitReason() string {
	switch gr.Status() {
	case Syscall:
		return InSyscall
	case Waiting:
		switch reason := waitReasonString(load8(gr.g + off.gWaitReason)); reason {
		case "preempted", "stopping the world", "GC weak to strong wait":
		default:
			if !gr.waitsIn(briefWaits) {
				return reason
			}
		}
	}
	return ""
}

// WaitReasonName returns a traceback's words for one of the runtime's reasons to wait.
func WaitReasonName(reason uint8) string { return waitReasonString(reason) }

// waitsIn reports whether one of the innermost frames of gr, which is Waiting, is in some code.
// gr may wake meanwhile, which makes the answer worthless but does no harm.
func (gr *Goroutine) waitsIn(code *Code) bool {
	const depth = 8
	fp, lo, hi := load(gr.g+off.gSchedBP), load(gr.g+GStackLo), load(gr.g+GStackHi)
	if lo != load(gr.g+GStackLo) || (hi-lo)&(hi-lo-1) != 0 { // not one stack, whose size is a power of 2: it is switching
		return false
	}
	return code.hasReturnAddress(fp, lo, hi, depth)
}
