package gort

import "unsafe"

// The collector knows nothing of a stack that is not on a g. So when a collection starts, with the world stopped,
// scanContexts treats every word of every weft stack as a possible pointer. That snapshot is enough for the whole
// collection: the write barrier shades whatever is later unlinked from the heap, and new objects are born marked.
//
// Nothing moves or is freed while the world is stopped, which makes the addresses in this file valid.

//go:linkname writeBarrier runtime.writeBarrier
var writeBarrier struct {
	enabled bool // the collector is marking
	_       [3]byte
	_       uint64
}

//go:norace
func scanContexts() {
	clear(verdicts[:])
	eachDirty(scanContext)
}

// scanContext makes sure that what c's stack points to survives. It clears *dirty if later collections can skip c.
//
//go:norace
func scanContext(c *Context, dirty *uint8) {
	if c.Phase == Suspended {
		c.g = 0 // the next Resume goes through Host, which marks c dirty again
	}
	if c.g != 0 {
		// The stack is on a g, but may be switched out before the collector gets to that g.
		c.clearRoots()
		scanG(c.g)
		if c.Phase == Resumed { // c holds its resumer's stack meanwhile
			c.eachRange(mark)
		}
		return
	}
	if c.cacheRoots() {
		*dirty, c.clean = 0, uintptr(unsafe.Pointer(dirty)) // the chunk stays for as long as c is in it
	} else {
		c.eachRange(mark)
	}
}

// eachRange visits the memory in which a suspended context may hold pointers.
//
//go:norace
func (c *Context) eachRange(visit func(c *Context, start, end uintptr)) {
	if c.sp == 0 {
		return
	}
	visit(c, c.sp, c.hi)
	visit(c, uintptr(unsafe.Pointer(&c.panics)), uintptr(unsafe.Pointer(&c.top)))
	if c.regs != 0 {
		visit(c, c.regs, c.regs+c.interruption().Size)
	}
}

// mark hands the collector every word of a range that could be a pointer.
//
//go:norace
func mark(_ *Context, start, end uintptr) {
	scanConservative(start, end-start, 0, currentP()+off.pWork, 0)
}

// scanG marks from the stack that a stopped g is on.
//
//go:norace
func scanG(g uintptr) {
	sp := load(g + off.gSyscallSP)
	if sp == 0 {
		sp = load(g + off.gSchedSP)
	}
	if hi := load(g + GStackHi); load(g+GStackLo) <= sp && sp < hi { // a dead g may have no stack
		mark(nil, sp, hi)
	}
	for _, field := range [...]uintptr{GPanic, gDefer, gLabels, off.gSchedCtxt} {
		mark(nil, g+field, g+field+wordSize)
	}
	if regs := load(g + off.gXRegs); regs != 0 { // Go has preempted it and keeps its vector registers here
		mark(nil, regs, regs+off.xRegsSize)
	}
}

// Host declares that the calling goroutine is about to leave its stack in c, which must be registered.
// Later collections find that stack through c. One that is under way has missed it, and would scan the
// wrong stack when it reached this g, so it is scanned now.
//
//go:norace
func (c *Context) Host() { onSystemStack(c.host) }

//go:norace
func (c *Context) host() {
	c.g = load(currentM() + off.mCurG)
	c.clean = 0
	registry.chunks[c.slot/chunkSlots].dirty[c.slot%chunkSlots] = 1
	if writeBarrier.enabled && load8(c.g+off.gScanDone) == 0 {
		scanG(c.g)
	}
}
