package gort

import "unsafe"

// A Control is a context that ticks can interrupt: a thread, or a coroutine resumed by a goroutine.
// A coroutine resumed on a weft stack shares the Control of its resumer.
type Control struct {
	Context
	Line     *Line  // the line of the carrier that runs it, or ran it last
	Identity uint64 // what a lock word holds while this context has the lock
	Masks    int32  // ticks wait while this is not 0; only the running context and its tick handler touch it
	floor    int32  // of a coroutine; see callbacks.go
}

// Current returns the Control of the calling stack, or nil on a goroutine's own stack.
//
//go:norace
func Current() *Control { return through(current) }

// Anonymous is the Identity of everything but a thread.
const Anonymous = 4

// Identity returns that of the calling stack.
//
//go:norace
func Identity() uint64 { return throughIdentity(identity) }

// These are assembly that takes Go's register convention, which makes them cheaper than any declared in Go.
var (
	current  func() *Control
	identity func() uint64
)

func controlCode() (current, identity uintptr)

func init() {
	currentPC, identityPC := controlCode()
	MakeFunc(&current, currentPC)
	MakeFunc(&identity, identityPC)
}

// Enter masks the running context. On return a thread has a CPU, and keeps it until it unmasks or gives
// it up.
//
// The monitor takes a CPU only after it has set Claimed, fenced, and then found Masks zero. Enter sets
// Masks and then looks for Claimed, so at least one of them sees the other.
//
//go:norace
func (c *Control) Enter() {
	c.SetMasks(c.Masks + 1)
	if c.Line.attention()&(Claimed|Lost|Fenced) != 0 {
		Rarely((*Control).entered, c)
	}
}

//go:norace
//go:noinline
func (c *Control) entered() {
	if c.Masks == 1 {
		c.Line.Server.Masked(c)
	}
}

// Leave undoes Enter, and delivers a tick that had to wait.
//
//go:norace
func (c *Control) Leave() { c.LeaveTo(c.Masks - 1) }

// LeaveTo is Leave, down to any mask count.
//
//go:norace
func (c *Control) LeaveTo(masks int32) {
	c.SetMasks(masks)
	if c.Line.attention()&Tick != 0 {
		Rarely((*Control).Poll, c)
	}
}

// Poll serves the pending tick, if there is one and c is not masked.
//
//go:norace
//go:noinline
func (c *Control) Poll() {
	if c.Masks == 0 && c.Line.attention()&Tick != 0 {
		c.SetMasks(1)
		LoadFence() // Server was set before Tick
		c.Line.Server.Ticked(c)
		c.SetMasks(0)
	}
}

// A Section is a stretch of weft's own code that no tick interrupts and the race detector ignores.
// It may be on any kind of stack.
type Section struct {
	Control *Control // nil on a goroutine's own stack
}

// Enter begins a Section.
//
//go:norace
func Enter() Section {
	c := Current()
	if c != nil {
		c.Enter()
	}
	RaceHide()
	return Section{c}
}

// Leave ends s.
//
//go:norace
func (s Section) Leave() {
	RaceShow()
	if s.Control != nil {
		s.Control.Leave()
	}
}

// LeaveQuietly ends s, and leaves any pending tick to its next signal.
//
//go:norace
func (s Section) LeaveQuietly() {
	RaceShow()
	if c := s.Control; c != nil {
		c.SetMasks(c.Masks - 1)
	}
}

// SetMasks sets the mask count, in order with the accesses around it.
//
//go:norace
//go:nocheckptr
func (c *Control) SetMasks(n int32) { StoreRelease((*uint32)(unsafe.Pointer(&c.Masks)), uint32(n)) }

// Masked reports whether the caller's ticks are held off.
//
//go:norace
func Masked() bool {
	c := Current()
	return c != nil && c.Masks != 0
}
