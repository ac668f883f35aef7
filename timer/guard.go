package timer

import (
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// An IntrGuard remembers the interrupt state that [Mask] found. Guards nest.
type IntrGuard struct {
	control *tick.Control // nil on a goroutine
	masks   int32
}

// Mask holds off ticks until the guard is restored. A masked thread keeps its CPU even if it blocks in
// the Go runtime. On an ordinary goroutine, which no tick interrupts, Mask does nothing.
// A handler may call it.
//
//go:norace
func Mask() IntrGuard {
	wait.Step("Mask", nil)
	c := tick.Current()
	if c == nil {
		return IntrGuard{}
	}
	if c.Enter(); !c.Thread {
		c = c.Settle()
	}
	race.Acquire(c.Line.GuardKey) // on one CPU, masked sections exclude one another
	return IntrGuard{c, c.Masks - 1}
}

// Restore puts back the state that Mask found. If that unmasks, a tick that arrived meanwhile is
// delivered now, so Restore may switch threads. It panics if another thread made the guard.
// Restore nested guards innermost first: an inner one found the thread masked, and would mask it again.
//
//go:norace
func (g IntrGuard) Restore() {
	c := g.control
	if c == nil {
		return
	}
	if c != tick.Current() {
		panic("timer: Restore of an IntrGuard that belongs to another thread")
	}
	race.Release(c.Line.GuardKey)
	c.LeaveTo(g.masks)
	wait.Step("Restore", nil)
}

// Masked reports whether the calling thread or coroutine is masked.
func Masked() bool { return tick.Masked() }
