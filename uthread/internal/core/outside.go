package core

import (
	"slices"
	"time"

	"github.com/weft/weft/internal/gort"
)

// Guests in simulated time still make system calls, and talk to each other through the kernel. So a Virtual runtime of theirs has an
// Outside: a duty that looks for ready descriptors and other wake-ups, which its engine has done before the clock moves. And its CPU is handed off.

const (
	// briefCall is how long a system call keeps the CPU. A run in which none lasts longer is in the same order every time.
	briefCall = 50 * time.Millisecond
	// strayPatience is how long the simulated clock then waits for it.
	strayPatience = time.Second
)

// HoldsClock reports whether simulated time should stand still for a thread that has lately blocked its carrier.
func (r *Runtime) HoldsClock() bool {
	return r.strays.Load() > 0 && slices.ContainsFunc(r.listCarriers(), func(k *Carrier) bool {
		return k.stray.Load() && time.Duration(gort.Nanotime()-k.strayedAt.Load()) < strayPatience
	})
}
