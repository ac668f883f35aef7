package gort

import (
	"sync/atomic"
	"unsafe"
)

// Go's collector scans each goroutine once in a cycle, at a moment of its choosing, and looks at whichever stack is on the
// g then. It knows nothing of a stack in a Context. This file makes sure that all of them are scanned too, at least once in each
// cycle. Call a stack clean once it has been scanned in this cycle, or if it was empty during it. The write barrier keeps a clean
// stack clean, however long it then runs. A pointer that is stored with Link has no barrier, and needs an argument of its own.
//
// There are three rules.
//
//  1. While the collector marks, no switch puts a stack on a g, or takes one off, unless it is clean. The switch tests for
//     that, and otherwise calls beforeSwitch, which scans both. No cycle starts or ends between the test and the switch, and Go
//     does not scan the g: they are one piece of assembly, and beforeSwitch is on the system stack.
//  2. The scanner (scanner.go) visits every Context that was registered when the cycle began, and scans the stack that it
//     holds, unless that is clean. Marking cannot end until it has finished.
//  3. Whoever scans a Context, and so may move its stack, first claims it. Everyone else waits for that to end before
//     they touch the stack: the switch by rule 1, and the rest in hold.
//
// So no stack is missed. One that is switched during the cycle is clean by rule 1. One that is not has stayed in one place. If
// that is a Context, it is clean by rule 2. If it is a g, it was there when Go scanned that g.
//
// A stack that is freed first need not be scanned, as that of a goroutine which ends need not. But none that lives may miss
// a cycle, or an exact scan would later find pointers to freed objects in it.

//go:linkname writeBarrier runtime.writeBarrier
var writeBarrier struct {
	enabled bool // the collector is marking
	_       [3]byte
	_       uint64
}

// cycle numbers the present or last cycle. The hook adds one to it, with the world stopped.
var cycle uint64 = beingScanned + 1

// beingScanned is the value of Context.scanned while someone has claimed it.
const beingScanned = 1

// beforeSwitch is the slow part of rule 1. The running stack, which would go on from pc and sp, is about to be saved in from,
// or to end if sp is 0. That in to is about to run. For a coroutine the two contexts are one.
//
// It has only a make-believe race context, so everything that it calls must be norace.
//
//go:norace
func beforeSwitch(from, to *Context, pc, sp uintptr) {
	g := load(currentM() + off.mCurG)
	if !from.vouchesFor(g) {
		// The labels are about to leave the g with no write barrier. Go reaches them through the heap, not the stack, and the
		// profiler relies on that barrier even when the thread is ending.
		markPointerAt(g + gLabels)
		if sp != 0 && load8(g+off.gScanDone) == 0 {
			running := Context{lo: load(g + GStackLo), hi: load(g + GStackHi), top: load(g + GTopSP),
				panics: load(g + GPanic), defers: load(g + gDefer), regs: from.regs}
			running.scanStack(pc, sp, false)
		}
	}
	countWork(to.clean())
	if from.Phase == Switched {
		atomic.StoreUint64(&from.scanned, cycle) // nobody claims a context whose stack is on a g
	} else {
		from.witness = g
	}
}

// vouchesFor reports whether c has been switched on g in this cycle. By rule 1, whatever is on g has then been clean ever
// since. The switch makes the same test.
//
//go:norace
func (c *Context) vouchesFor(g uintptr) bool {
	if atomic.LoadUint64(&c.scanned) != cycle {
		return false
	}
	if c.Phase == Switched {
		return c.g == g
	}
	return c.witness == g
}

// clean returns when the stack that c holds is clean, and nobody will move it again in this cycle. It does nothing to a
// context that holds none. It returns the bytes that it has scanned. The caller is on the system stack, during a cycle.
//
//go:norace
func (c *Context) clean() (work int64) {
	for round := 0; ; round++ {
		// In this order. A switch in either direction has changed scanned, so if the swap succeeds there has been none since
		// the load, and Saved is still true.
		switch seen := atomic.LoadUint64(&c.scanned); {
		case seen == cycle:
			return 0
		case seen == beingScanned:
			awaitScan(round)
		case c.Phase == Switched && !c.Saved():
			return 0
		case atomic.CompareAndSwapUint64(&c.scanned, seen, beingScanned):
			if c.sp != 0 {
				markPointerAt(uintptr(unsafe.Pointer(&c.labels)))
				pc, sp, _ := c.resumePoint()
				work = c.scanStack(pc, sp, true)
			}
			c.witness = 0
			atomic.StoreUint64(&c.scanned, cycle)
			return work
		}
	}
}

// awaitScan passes a little time. Whoever has the claim is on the system stack too, so only Linux can hold them up.
//
//go:norace
func awaitScan(round int) {
	if round < 100 {
		Pause(10)
	} else {
		schedYield()
	}
}

// schedYield is sched_yield(2), without the wrappers that the race detector instruments.
func schedYield()

// hold keeps the stack in c where it is until release, so that the caller can read or change it. The caller must not block
// meanwhile. No cycle starts while it is pinned, and the one under way has no more to do with c.
//
//go:norace
func (c *Context) hold() {
	if procPin(); writeBarrier.enabled {
		onSystemStack(c.cleanAndCount)
	}
}

//go:norace
func (c *Context) cleanAndCount() { countWork(c.clean()) }

//go:norace
func release() { procUnpin() }

// The switch reaches beforeSwitch through the assembly that beforeSwitchCode returns, which reads these.
var (
	beforeSwitchFunc = beforeSwitch
	ignoredRace      uintptr // a race context for the system stack's g, which has none
)

var _ = [...]any{&beforeSwitchFunc, &ignoredRace}

func beforeSwitchCode() uintptr
