package timer

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
)

// An IntrGuard remembers the interrupt state that [Mask] found. Guards nest.
type IntrGuard struct{ guard gort.Guard }

// Mask holds off ticks until the guard is restored. A masked thread keeps its CPU even if it blocks in
// the Go runtime. On an ordinary goroutine, which no tick interrupts, Mask does nothing.
// A handler may call it.
func Mask() IntrGuard {
	wait.Step("Mask", nil)
	return IntrGuard{gort.Mask()}
}

// Restore puts back the state that Mask found. If that unmasks, a tick that arrived meanwhile is
// delivered now, so Restore may switch threads. It panics if another thread made the guard.
func (g IntrGuard) Restore() {
	g.guard.Restore()
	wait.Step("Restore", nil)
}

// Masked reports whether the calling thread or coroutine is masked.
func Masked() bool { return gort.Masked() }
