package gort

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"unsafe"
)

// A Context is a place to keep a stack, with the part of a g that goes with it, while it is not in use.
// The root package's assembly does the moving. Between Register and Release the collector sees it.
type Context struct {
	sp     uintptr // 0 if nothing is suspended here: switching to it then calls Entry on an empty stack
	bp     uintptr
	lo, hi uintptr
	panics uintptr // panics, defers and labels are adjacent: the collector hook scans them as one
	defers uintptr
	labels uintptr
	top    uintptr
	g      uintptr // the g that runs it; 0 once its stack is saved
	clean  uintptr // while roots is current, the registry byte to set when it runs again
	pc     uintptr // where to go on; amd64 keeps that on the stack instead
	race   uintptr
	regs   uintptr // the *Registers of an interrupt, until they are restored

	// Entry is the function at the bottom of the stack. It returns its own context and the next to run.
	Entry func() (from, to *Context)

	slot   uint32
	Phase  Phase
	Thread bool   // it is the first field of a thread
	Extent uint16 // the size of the object that it starts, if that is known
	cache  rootCache
}

// Phase tells a coroutine's context from the others. A coroutine exchanges stacks with its resumer,
// so its context holds a stack at all times.
type Phase uint8

// The phases of a Context.
const (
	Switched  Phase = iota // not a coroutine
	Suspended              // holds the coroutine's stack; g is the goroutine that may resume it without ceremony
	Resumed                // holds the resumer's stack
	Finished
)

// The top of every weft stack holds two words, which move with it when it grows. The unwinder is told
// that the stack ends below them. No goroutine's stack ends at that distance from its top, which makes
// g.stack.hi - g.stktopsp == TopSize an exact test for a weft stack.
const (
	TopCoroutine = -8  // the coroutine that owns this stack, or 0
	TopControl   = -16 // the Control whose mask applies
	TopSize      = 16
)

// initialStack is the smallest stack that the runtime hands out.
const initialStack = 2048

var stackGuard uintptr

// stackSize is the size of a new stack.
var stackSize uint32

// Switch suspends the caller in from and continues to, which must be saved. Exit does the same but
// leaves from empty. Both are assembly in the root package, which sets them.
var Switch, Exit func(from, to *Context)

func getg() uintptr

// measureStack learns the guard distance, which depends on build flags, from a new goroutine.
func measureStack() error {
	result := make(chan error)
	Go(func() {
		RaceHide()
		g := getg()
		var top uintptr
		for stackGuard == 0 || stackGuard > 1<<16 { // the guard holds other values while a preemption is asked for
			runtime.Gosched()
			procPin()
			stackGuard = load(g+GGuard) - load(g+GStackLo)
			top = load(g+GStackHi) - load(g+GTopSP)
			procUnpin()
		}
		for stackSize = initialStack; uintptr(stackSize) < 2*stackGuard; {
			stackSize *= 2
		}
		if top == TopSize {
			result <- fmt.Errorf("a goroutine's stack ends %d bytes from its top, as weft's do", top)
		}
		close(result)
	})
	return <-result
}

// NewStack registers c with an empty stack that is masked by control.
//
//go:norace
func (c *Context) NewStack(control *Control) {
	onSystemStack(c.allocate)
	c.top = c.hi - TopSize
	c.setTop(0, uintptr(unsafe.Pointer(control)))
	c.Register()
}

//go:norace
func (c *Context) allocate() { c.lo, c.hi = stackalloc(stackSize) }

//go:norace
func (c *Context) setTop(coroutine, control uintptr) {
	store(c.hi-(-TopCoroutine), coroutine)
	store(c.hi-(-TopControl), control)
}

// NewCoroutine gives c a stack, and makes it begin at pc when it is first resumed.
// c must be the first field of the coroutine.
//
//go:norace
func (c *Control) NewCoroutine(pc uintptr) {
	c.Phase, c.Line, c.Identity = Suspended, &coroutineLine, Anonymous
	c.NewStack(c)
	c.setTop(uintptr(unsafe.Pointer(c)), uintptr(unsafe.Pointer(c)))
	c.suspendAt(pc)
}

// FreeStack unregisters c and frees the stack in it. Whatever was suspended there is forgotten.
//
//go:norace
func (c *Context) FreeStack() {
	c.cutDefers()
	c.Release()
	onSystemStack(c.free)
}

//go:norace
func (c *Context) free() {
	// The runtime added each growth to the pacer's estimate of stack to scan; take it off again.
	scannable := currentP() + off.pStackScan
	store(scannable, load(scannable)-(c.hi-c.lo-uintptr(stackSize)))
	stackfree(c.lo, c.hi)
	c.sp, c.lo, c.hi = 0, 0, 0
}

// currentP is only meaningful where the caller cannot lose its P.
//
//go:norace
func currentP() uintptr { return load(currentM() + off.mP) }

// Saved reports whether the last g to run c has let go of it, so that another may take it.
func (c *Context) Saved() bool { return atomic.LoadUintptr(&c.g) == 0 }

// PrefetchStack asks for the innermost frames of a suspended c.
func (c *Context) PrefetchStack() { prefetch(c.sp, 128) }

// StackSize returns the size of the stack that was last saved in c.
func (c *Context) StackSize() uintptr { return c.hi - c.lo }

// Slot returns c's index in the registry.
func (c *Context) Slot() uint32 { return c.slot }

// RunningStackSize returns the size of the stack that c is running on now. Only c may call it.
func (c *Context) RunningStackSize() uintptr { return load(c.g+GStackHi) - load(c.g+GStackLo) }

// cutDefers unlinks the defer records of a stack that is being dropped. One on the heap may point into the
// stack, and a stale word in another stack may yet lead the collector to it.
//
//go:norace
//go:nocheckptr
func (c *Context) cutDefers() {
	for d := c.defers; d != 0; {
		link := (*unsafe.Pointer)(pointer(d + off.deferLink))
		d, *link = uintptr(*link), nil
	}
}
