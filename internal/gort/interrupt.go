package gort

import (
	"sync/atomic"

	"github.com/weft/weft/internal/race"
)

// This file is what a signal handler needs in order to interrupt a Goroutine. The handler runs on the Goroutine's own OS
// thread, so one that is Running stands still meanwhile. Nothing here allocates or writes a pointer.

// PrepareSignalG returns the g as which Go code must run in a signal handler on gr's OS thread.
//
//go:norace
func (gr *Goroutine) PrepareSignalG() uintptr {
	g := load(gr.m + off.mSignalG)
	if race.Enabled {
		store(g+gRace, race.Ignored().Address())
	}
	return g
}

// Stack returns the bounds of the stack that is on gr's g, and whether it is a weft stack.
//
//go:norace
func (gr *Goroutine) Stack() (lo, hi uintptr, weft bool) {
	lo, hi = load(gr.g+GStackLo), load(gr.g+GStackHi)
	return lo, hi, hi-load(gr.g+GTopSP) == TopSize
}

// Controller returns the controller of the weft stack that is on gr's g.
//
//go:norace
//go:nocheckptr
func (gr *Goroutine) Controller() *Context {
	return (*Context)(pointer(load(load(gr.g+GStackHi) - (-TopControl)))) // the registry keeps it alive
}

// InVDSO reports whether gr is in the kernel's code for reading the clock.
//
//go:norace
func (gr *Goroutine) InVDSO() bool { return load(gr.m+off.mVDSO) != 0 }

// Profiled reports whether the CPU profiler sends signals to gr's OS thread.
//
//go:norace
func (gr *Goroutine) Profiled() bool { return load32(gr.m+off.mProfileHz) != 0 }

// SafePoint reports whether the code that gr is running can be stopped at a frame and go on later on another g. If so it
// must go on at resumePC, which may be a little before at.PC.
//
//go:norace
func (gr *Goroutine) SafePoint(at Frame) (safe bool, resumePC uintptr) {
	// The code that sets these two expects to clear them on the same g: sync.Pool, and cgo's for "#cgo nocallback".
	if load8(gr.g+gRaceIgnore) != 0 || load8(gr.g+off.gNoCallback) != 0 {
		return false, 0
	}
	return isAsyncSafePoint(gr.g, at.PC, at.SP, at.LR)
}

// NoteMissedTick asks the runtime to deliver the tick at its next chance, which it can only do with the overlay of cmd/weft.
//
//go:norace
//go:nocheckptr
func (gr *Goroutine) NoteMissedTick() {
	if off.gTickMissed != 0 {
		*(*bool)(pointer(gr.g + off.gTickMissed)) = true
	}
}

// Graft makes the empty stack in c a part of the coroutine that controls gr's stack. Code on it will take that for the
// current coroutine, obey its mask, and run under the same race context as the code that gr is running.
//
//go:norace
func (gr *Goroutine) Graft(c *Context) {
	coroutine := gr.Controller()
	c.setTop(coroutine, coroutine)
	c.race = load(gr.g + gRace)
}

// An Interruption says where a signal stopped a stack. It is the start of the block in which the registers are saved,
// whose layout is otherwise package tick's business. The Context points to the block until the registers are restored.
type Interruption struct {
	PC, SP, LR uintptr // to go on with
	Size       uintptr // of the whole block, any word of which may be a pointer
}

// interruption returns the Interruption of a c whose regs is not 0. Each scan of c keeps the block alive.
//
//go:norace
//go:nocheckptr
func (c *Context) interruption() *Interruption { return (*Interruption)(pointer(c.regs)) }

// Interrupted reports whether c holds the registers of an interrupt that has yet to return.
func (c *Context) Interrupted() bool { return atomic.LoadUintptr(&c.regs) != 0 }
