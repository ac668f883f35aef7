package gort

import (
	"fmt"
	"runtime"
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// The top of every weft stack holds the addresses of two Contexts, which move with it when it grows. One is the coroutine
// that owns the stack. The other is its controller: the thread or outermost coroutine that it runs as a part of, and whose
// mask it obeys. A controller is the start of a tick.Control.
//
// The unwinder is told that the stack ends below these words. No goroutine's stack ends at that distance from its top,
// which makes g.stack.hi - g.stktopsp == TopSize an exact test for a weft stack.
const (
	TopCoroutine = -8  // from g.stack.hi; 0 on a thread's own stack
	TopControl   = -16 // the controller
	TopSize      = 16
)

// initialStack is the smallest stack that the runtime hands out.
const initialStack = 2048

var (
	stackGuard uintptr // see Findings
	stackSize  uint32  // of a new stack
)

// measureStack learns the guard distance, which depends on build flags, from a new goroutine.
func measureStack() error {
	result := make(chan error)
	race.Go(func() {
		race.Hide()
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

// NewStack registers c with an empty stack. The controller is nil for a stack that will get one from Graft.
//
//go:norace
func (c *Context) NewStack(controller *Context) {
	c.allocate(nil, controller)
	c.register()
}

// NewCoroutineStack registers c as a suspended coroutine, which begins at pc when it is first resumed.
//
//go:norace
func (c *Context) NewCoroutineStack(pc uintptr) {
	c.Phase = Suspended
	c.allocate(c, c)
	c.suspendAt(pc, c.top)
	c.register()
}

// IsEmpty reports whether the stack suspended in c is as NewCoroutineStack left it.
//
//go:norace
func (c *Context) IsEmpty() bool {
	c.hold()
	defer release()
	_, sp, _ := c.resumePoint()
	return sp == c.top
}

//go:norace
func (c *Context) allocate(coroutine, controller *Context) {
	onSystemStack(func() {
		c.lo, c.hi = stackalloc(stackSize)
		countStack(int64(stackSize))
	})
	c.top, c.scanned = c.hi-TopSize, cycle // an empty stack is clean
	c.setTop(coroutine, controller)
}

//go:norace
func (c *Context) setTop(coroutine, controller *Context) {
	store(c.hi-(-TopCoroutine), coroutine.address())
	store(c.hi-(-TopControl), controller.address())
}

// FreeStack unregisters c and frees the stack in it. Whatever was suspended there is forgotten.
//
//go:norace
func (c *Context) FreeStack() {
	c.hold()
	c.cutDefers()
	c.sp = 0 // so no later cycle looks at the stack
	release()
	c.Unregister()
	onSystemStack(c.free)
}

//go:norace
func (c *Context) free() {
	countStack(-int64(c.hi - c.lo))
	stackfree(c.lo, c.hi)
	c.lo, c.hi = 0, 0
}

// cutDefers unlinks the defer records of a stack that is being dropped. One on the heap may point into the stack, and a
// stale word in an interrupted frame may yet lead the collector to it. c is held, so the records are still allocated.
//
//go:norace
//go:nocheckptr
func (c *Context) cutDefers() {
	for d := c.defers; d != 0; {
		link := (*unsafe.Pointer)(pointer(d + off.deferLink))
		d, *link = uintptr(*link), nil
	}
}

// StackSize returns the size of the stack that was last saved in c.
func (c *Context) StackSize() uintptr { return c.hi - c.lo }

// RunningStackSize returns the size of the stack that c is running on now. Only c may call it.
func (c *Context) RunningStackSize() uintptr { return load(c.g+GStackHi) - load(c.g+GStackLo) }
