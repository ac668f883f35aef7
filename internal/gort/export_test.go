package gort

import (
	"reflect"
	"runtime"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"
)

// FirstDeferLink returns the link field of the innermost defer record that is suspended in c.
func FirstDeferLink(c *Context) *unsafe.Pointer {
	return (*unsafe.Pointer)(pointer(c.defers + off.deferLink))
}

// The rest lets a test go through a cycle step by step.

// TakeOverScanner leaves the scanner's work to the test, for good.
func TakeOverScanner() {
	runtime.GC() // by the end of which the scanner has started, and so keeps the old channel
	wakeScanner = make(chan struct{}, 1)
}

// byNumber is the kind of gcTrigger that starts a cycle unless that one has started.
const byNumber = 2

// StartCycle starts one, and returns while it marks. Nobody has to help with it in order to allocate: the test would then scan
// out of turn, or wait for a scanner that is itself.
func StartCycle() {
	gcStart(byNumber, 0, hook.collections+1)
	onSystemStack(func() { gcFlushBgCredit(1 << 30) })
}

// Marking reports whether a cycle is under way.
//
//go:norace
//go:noinline
func Marking() bool { return writeBarrier.enabled }

// GoHasScannedCaller reports whether Go has scanned the caller's g in this cycle.
func GoHasScannedCaller() bool { return load8(getg()+off.gScanDone) != 0 }

// ScanContexts does the scanner's work, but does not let the cycle end.
//
//go:norace
func ScanContexts() {
	for slot := int64(0); slot < scans.end; {
		slot = scanBatch(slot, scans.end)
	}
	scans.next.Store(scans.end)
}

// ReleaseCycle does what is left of the scanner's work, and reports whether the hook had asked for any.
func ReleaseCycle() bool {
	select {
	case <-wakeScanner:
		takeOverCycle()
		return true
	default:
		return false
	}
}

// TakeSemaphore does what a goroutine that is about to try to end a cycle does.
func TakeSemaphore() (giveBack func()) {
	for !atomic.CompareAndSwapUint32((*uint32)(pointer(markDoneSema)), 1, 0) {
		runtime.Gosched()
	}
	return func() { semrelease(markDoneSema, false, 0) }
}

// Claim makes it seem that the scanner is in the middle of c.
func Claim(c *Context) (giveUp func()) {
	seen := atomic.SwapUint64(&c.scanned, beingScanned)
	return func() { atomic.StoreUint64(&c.scanned, seen) }
}

// VouchesForCaller is the switch's test of the stack that it is about to save in c.
func VouchesForCaller(c *Context) bool { return c.vouchesFor(getg()) }

// OnOwnStack reports whether the frame pointer and the innermost defer record in c are on the stack that it has now.
func OnOwnStack(c *Context) bool {
	stack := addressRange{c.lo, c.hi}
	return stack.contains(c.bp) && stack.contains(c.defers)
}

// Inline makes it seem that the build has left out scanstack, or else a function that the scanner needs.
func Inline(stackScan bool) {
	if stackScan {
		scanstack = nil
	} else {
		markDoneSema = 0
	}
}

// Helpers returns how many the scanner started in the last cycle.
func Helpers() int64 { return scans.helpers.Load() }

// Backdate makes it seem that the helpers have been kept from running for d.
func Backdate(d time.Duration) { scans.began -= int64(d) }

// CountedStacks returns the size of all stacks, as the pacer has it.
func CountedStacks() uintptr { return load(gcController + maxStackScan) }

// PretendInterrupted gives a suspended c a block of registers that nothing else refers to. It can never run again.
func PretendInterrupted(c *Context) *Interruption {
	pc, sp, _ := c.resumePoint()
	at := &Interruption{PC: pc, SP: sp, Size: unsafe.Sizeof(Interruption{})}
	c.regs = uintptr(unsafe.Pointer(at))
	return at
}

// ScannerWaitsIn returns the reason for which the scanner is waiting, or "".
func ScannerWaitsIn() (reason string) {
	forEachGRace(func(g uintptr) {
		if load(g+off.gStartPC) == reflect.ValueOf(scanner).Pointer() && status(g) == Waiting {
			reason = waitReasonString(load8(g + off.gWaitReason))
		}
	})
	return reason
}

// WorkersAreIdle reports whether Go's mark workers are all waiting for the next cycle.
func WorkersAreIdle() bool {
	idle := true
	forEachGRace(func(g uintptr) {
		if strings.Contains(runtime.FuncForPC(load(g+off.gStartPC)).Name(), "gcBgMark") {
			idle = idle && status(g) == Waiting && waitReasonString(load8(g+off.gWaitReason)) == "GC worker (idle)"
		}
	})
	return idle
}

// MissCycles has take displace the hook, and keeps weft from noticing during one whole cycle and the start of the next. It then
// has c scanned.
func MissCycles(c *Context, take func()) {
	hook.lock.Lock()
	defer hook.lock.Unlock()
	take()
	runtime.GC()
	gcStart(byNumber, 0, hook.collections+2)
	c.scanned = 0
	c.hold()
	release()
}

// Owner reads the top of the stack in c.
var Owner = (*Context).owner

// Labels returns the caller's profiler labels.
func Labels() *byte { return (*byte)(OwnHeritage().labels) }

// CrowdRegisters makes an interrupted context seem to have a hundred more registers, which all point into its stack,
// before its own.
//
//go:norace
//go:nocheckptr
func CrowdRegisters(c *Context) (undo func()) {
	own, at := c.regs, *c.interruption()
	block := make([]uintptr, 100+at.Size/wordSize)
	for i := range uintptr(100) {
		block[i] = c.hi - 1 - i
	}
	copy(block[100:], unsafe.Slice((*uintptr)(pointer(own)), at.Size/wordSize))
	at.Size += 100 * wordSize
	*(*Interruption)(unsafe.Pointer(&block[0])) = at
	c.regs = uintptr(unsafe.Pointer(&block[0]))
	return func() {
		c.regs = own
		runtime.KeepAlive(block)
	}
}
