package gort

import (
	"sync/atomic"
	"unsafe"
)

// A Context is a place to keep a stack, with the part of a g that goes with it, while it is not in use. The root
// package's assembly does the moving, and draws the stack in each of its states. From NewStack or RegisterVacant until
// FreeStack or Unregister, the collector sees it.
type Context struct {
	// What the switch saves and loads. The assembly moves sp and bp, lo and hi, and panics and defers as pairs.
	sp     uintptr // 0 if nothing is suspended here: switching to it then calls Entry on an empty stack
	bp     uintptr
	lo, hi uintptr // g.stack
	panics uintptr // g._panic
	defers uintptr // g._defer
	labels uintptr // g.labels, the profiler's
	top    uintptr // g.stktopsp
	g      uintptr // the g that runs it, or 0 once its stack is saved; for a coroutine, see Suspended
	pc     uintptr // where to go on; amd64 keeps that on the stack instead
	race   uintptr // g.racectx
	regs   uintptr // an *Interruption, until its registers are restored

	// See collector.go. While the collector marks, the fields above may change until the context has been cleaned.
	scanned uint64  // the last cycle in which it was, or beingScanned
	witness uintptr // of a coroutine: the g on which it has been switched since then, or 0

	// Entry is the function at the bottom of the stack. It returns its own context and the next to run.
	Entry func() (from, to *Context)

	slot   uint32 // its index in the registry
	floor  int32  // of a coroutine: how many callbacks from C its resumers are inside; see callbacks.go
	Phase  Phase
	Thread bool // it is the first field of a thread
}

// Phase tells a coroutine's context from the others. A coroutine exchanges stacks with its resumer,
// so its context holds a stack at all times.
type Phase uint8

// The phases of a Context.
const (
	Switched  Phase = iota // not a coroutine
	Suspended              // holds the coroutine's stack; g is the one g that may resume it without calling Invite
	Resumed                // holds the resumer's stack
	Finished
)

// Saved reports whether the last g to run c has let go of it, so that another may take it.
//
//go:norace
func (c *Context) Saved() bool { return atomic.LoadUintptr(&c.g) == 0 }

// Invite lets the caller's g resume the coroutine in c. The switch refuses any other, which must first see to the
// coroutine's callbacks from C.
//
//go:norace
func (c *Context) Invite() { c.g = getg() }

// Slot returns c's index in the registry.
func (c *Context) Slot() uint32 { return c.slot }

// address is c as the top of a stack names it. That stays valid while c is registered, which keeps it on the heap.
//
//go:norace
func (c *Context) address() uintptr { return uintptr(unsafe.Pointer(c)) }
