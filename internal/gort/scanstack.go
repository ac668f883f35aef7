package gort

import (
	"errors"
	"runtime"
	"unsafe"
)

// One stack is scanned by the runtime's own scanstack, which takes a g. It is given a mock one, that describes the stack
// as that of a waiting goroutine. All of this runs on the system stack, which never moves and which nothing preempts.

// mockGSize is room enough for a g, as bindLayout confirms.
const mockGSize = 640

// scanStack marks what c's stack points to, from the frame that will go on at pc and sp. If the stack may move, the runtime
// shrinks it as it would a goroutine's. It returns the bytes in use. The caller has claimed c, or c is a copy.
//
//go:norace
//go:nocheckptr
func (c *Context) scanStack(pc, sp uintptr, mayMove bool) int64 {
	// After a missed collection an exact scan would crash on a freed object, before KeepHook could name the cause.
	exact := scanstack != nil && !mayHaveMissedCollection()
	if c.regs != 0 {
		var fits bool
		pc, sp, fits = c.scanRegisters()
		exact, mayMove = exact && fits, false
	}
	if !exact {
		markConservatively(sp, c.hi)
		markPointerAt(uintptr(unsafe.Pointer(&c.defers)))
		return int64(c.hi - sp)
	}
	if sp == c.top { // a coroutine that has not started
		return 0
	}

	var room [mockGSize / wordSize]uintptr
	g := uintptr(unsafe.Pointer(&room))
	store(g+GStackLo, c.lo)
	store(g+GStackHi, c.hi)
	store(g+GTopSP, c.top)
	store(g+GPanic, c.panics)
	store(g+gDefer, c.defers)
	store(g+off.gSchedPC, pc)
	store(g+off.gSchedSP, sp)
	store(g+off.gSchedBP, c.bp)
	store32(g+off.gStatus, gScan|uint32(Waiting))
	store32(g+GSecret, 1) // under runtime/secret an old stack must be erased, and a Context does not say whether it was
	if !mayMove {
		store8(g+off.gParkingOnChan, 1) // a reason not to shrink that means nothing else to scanstack
	}
	work := scanstack(g, currentP()+off.pWork)
	if lo := load(g + GStackLo); lo != c.lo {
		c.lo, c.hi, c.top = lo, load(g+GStackHi), load(g+GTopSP)
		c.panics, c.defers, c.bp = load(g+GPanic), load(g+gDefer), load(g+off.gSchedBP)
		c.suspendAt(pc, load(g+off.gSchedSP))
	}
	runtime.KeepAlive(&room)
	return work
}

// scanRegisters is for a stack that a tick has interrupted. There is no map of the pointers in its registers or its innermost
// frame. Go has the same trouble with a goroutine that a signal has preempted. It knows one by a frame of asyncPreempt, which
// holds the registers, and scans that frame and the next conservatively. So this makes such a frame, in room that the
// trampoline has left, and returns its pc and sp.
//
// There are more registers than fit. Those that point to the heap can be marked here, so the frame gets only those that point
// into the stack, where they may be all that keeps a variable alive. If even they do not fit, the whole stack has to be scanned
// conservatively.
//
//go:norace
func (c *Context) scanRegisters() (pc, sp uintptr, fits bool) {
	at := c.interruption()
	markConservatively(c.regs, c.regs+at.Size)
	markPointerAt(uintptr(unsafe.Pointer(&c.regs))) // the block itself, whose owner lets go of it first when a thread is dropped

	sp, room := at.preemptFrame(preempt.frameSize)
	used := room.start
	for register := c.regs; register < c.regs+at.Size; register += wordSize {
		word := load(register)
		if word <= at.SP || word >= c.hi || holds(addressRange{room.start, used}, word) {
			continue
		}
		if used == room.end {
			return 0, at.SP, false
		}
		store(used, word)
		used += wordSize
	}
	for ; used < room.end; used += wordSize {
		store(used, 0)
	}
	return preempt.pc, sp, true
}

//go:norace
func holds(words addressRange, word uintptr) bool {
	for addr := words.start; addr < words.end; addr += wordSize {
		if load(addr) == word {
			return true
		}
	}
	return false
}

// markConservatively marks every object that a word of a range could point to.
//
//go:norace
func markConservatively(start, end uintptr) {
	scanConservative(start, end-start, 0, currentP()+off.pWork, 0)
}

// markPointerAt marks the object that a word points to, if it is not 0.
//
//go:norace
func markPointerAt(field uintptr) {
	if load(field) != 0 {
		markConservatively(field, field+wordSize)
	}
}

// preempt is a place in asyncPreempt at which it has made its whole frame.
var preempt struct{ pc, frameSize uintptr }

func measurePreemptFrame() error {
	code := functionAt(asyncPreemptPC)
	for pc := code.start; pc < code.end; pc += instructionAlign {
		if size := frameSize(pc); size > int32(preempt.frameSize) {
			preempt.pc, preempt.frameSize = pc, uintptr(size)
		}
	}
	if preempt.frameSize < 8*wordSize || preempt.frameSize > PreemptRoom {
		return errors.New("function runtime.asyncPreempt has a frame of an unexpected size")
	}
	return nil
}
