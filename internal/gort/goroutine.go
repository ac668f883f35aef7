package gort

// Values of g.atomicstatus.
const (
	gRunning = 2
	gSyscall = 3
	gWaiting = 4
	gDead    = 6
	gLeaked  = 10 // waiting, and a goroutine-leak profile has found that it always will be
	gScan    = 0x1000
)

//go:norace
func status(g uintptr) uint32 {
	if s := load32(g+off.gStatus) &^ gScan; s != gLeaked {
		return s
	}
	return gWaiting
}

//go:norace
func (l *Line) status() uint32 { return status(l.g) }

// GoroutineID returns the number that a traceback gives l's goroutine just now. See StandIn and pulls.go.
func (l *Line) GoroutineID() uint64 { return uint64(load(l.g + off.gID)) }

// SyscallID changes with nearly every system call that l's goroutine makes.
func (l *Line) SyscallID() uint32 { return load32(l.m + off.mSyscallTick) }

// InBubble reports whether l's goroutine is in a synctest bubble.
func (l *Line) InBubble() bool { return load(l.g+off.gBubble) != 0 }

// InSyscall is the WaitReason of a goroutine in the kernel or in C.
const InSyscall = "syscall"

// WaitReason says, in the words of a traceback, what l's goroutine is blocked on. It is empty if the
// goroutine is running, or only waits for the Go scheduler, the collector or one of weft's own short locks.
func (l *Line) WaitReason() string {
	switch l.status() {
	case gSyscall:
		return InSyscall
	case gWaiting:
		switch reason := waitReasonString(load8(l.g + off.gWaitReason)); reason {
		case "preempted", "stopping the world", "GC weak to strong wait":
		default:
			if !l.calledBy(locking.brief) {
				return reason
			}
		}
	}
	return ""
}

// calledBy reports whether one of the innermost frames of l's waiting goroutine is in some code.
// The goroutine may wake meanwhile, which makes the answer worthless but does no harm.
func (l *Line) calledBy(code []addressRange) bool {
	const depth = 8
	fp, lo, hi := load(l.g+off.gSchedBP), load(l.g+GStackLo), load(l.g+GStackHi)
	if lo != load(l.g+GStackLo) || (hi-lo)&(hi-lo-1) != 0 { // caught in the middle of a switch
		return false
	}
	return framesWithin(code, fp, lo, hi, depth)
}
