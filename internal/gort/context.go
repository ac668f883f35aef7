package gort

import (
	"sync/atomic"
	"unsafe"
)

// A Context is a place to keep a stack, with the part of a g that goes with it, while it is not in use. The root
// package's assembly does the moving, and draws the stack in each of its states. Between Register and Unregister the
// collector sees it.
type Context struct {
	// What the switch saves and loads. The assembly moves sp and bp, lo and hi, and panics and defers as pairs, and the
	// collector hook scans panics, defers and labels as one range.
	sp     uintptr // 0 if nothing is suspended here: switching to it then calls Entry on an empty stack
	bp     uintptr
	lo, hi uintptr // g.stack
	panics uintptr // g._panic
	defers uintptr // g._defer
	labels uintptr // g.labels, the profiler's
	top    uintptr // g.stktopsp
	g      uintptr // the g that runs it, or 0 once its stack is saved; for a coroutine, see Suspended
	clean  uintptr // while roots is up to date, the registry's dirty byte, which the switch sets when it next runs
	pc     uintptr // where to go on; amd64 keeps that on the stack instead
	race   uintptr // g.racectx
	regs   uintptr // an *Interruption, until its registers are restored

	// Entry is the function at the bottom of the stack. It returns its own context and the next to run.
	Entry func() (from, to *Context)

	slot   uint32 // its index in the registry
	Phase  Phase
	Thread bool   // it is the first field of a thread
	Extent uint16 // the size of the object that it starts, or 0; pointers into that need no place in roots
	floor  int32  // of a coroutine: how many callbacks from C its resumers are inside; see callbacks.go

	// The heap pointers on the suspended stack; see roots.go.
	rootsWanted uint16            // how many there were, if they did not fit
	rootsUsed   uint16            // how many are in roots and then moreRoots
	moreRoots   *[]unsafe.Pointer // made by growCaches
	roots       [12]unsafe.Pointer
}

// Phase tells a coroutine's context from the others. A coroutine exchanges stacks with its resumer,
// so its context holds a stack at all times.
type Phase uint8

// The phases of a Context.
const (
	Switched  Phase = iota // not a coroutine
	Suspended              // holds the coroutine's stack; g is the one g that may resume it without calling Host
	Resumed                // holds the resumer's stack
	Finished
)

// Saved reports whether the last g to run c has let go of it, so that another may take it.
func (c *Context) Saved() bool { return atomic.LoadUintptr(&c.g) == 0 }

// Slot returns c's index in the registry.
func (c *Context) Slot() uint32 { return c.slot }

// address is c as the top of a stack names it. That stays valid while c is registered, which keeps it on the heap.
//
//go:norace
func (c *Context) address() uintptr { return uintptr(unsafe.Pointer(c)) }
