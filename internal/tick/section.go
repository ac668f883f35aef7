package tick

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
)

// A Section is a stretch of weft's own code that no tick interrupts and the race detector ignores.
// It may be on any kind of stack, and Sections nest.
type Section struct {
	Control *Control // nil on a goroutine's own stack
}

// Enter begins a Section.
//
//go:norace
func Enter() Section {
	c := Current()
	if c != nil {
		if c.Enter(); !c.Thread {
			c = c.Settle()
		}
	}
	race.Hide()
	return Section{c}
}

// Leave ends s. If that unmasks the caller, a pending tick is delivered, so Leave may switch threads.
//
//go:norace
func (s Section) Leave() {
	race.Show()
	if s.Control != nil {
		s.Control.Leave()
	}
}

// LeaveQuietly ends s without delivering a pending tick, which waits for its next signal.
//
//go:norace
func (s Section) LeaveQuietly() {
	race.Show()
	if c := s.Control; c != nil {
		c.SetMasks(c.Masks - 1)
	}
}

// LeaveThrough is Leave for a handler that is about to switch back to the code that r was saved from. If another coroutine has resumed
// the handler, the interrupt's mask no longer covers it, and a tick before the switch could hand it to a third. So that coroutine
// stays masked, and the trampoline unmasks it in place of the one that was interrupted.
//
//go:norace
//go:nocheckptr
func (s Section) LeaveThrough(r *Registers) {
	c, interrupted := s.Control, (*Control)(unsafe.Add(nil, r.control))
	if c == interrupted || c.Thread || c.Masks > 1 {
		s.Leave()
		return
	}
	interrupted.SetMasks(0)
	r.control = uintptr(unsafe.Pointer(c))
	race.Show()
}

// Bind is gort.Bind inside the Section that it needs. It must succeed before a Line or a stack is made.
func Bind() error {
	defer Enter().Leave()
	return gort.Bind()
}
