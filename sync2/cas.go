package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// A CASLock is a spin lock built on compare-and-swap. A failed attempt stores nothing, but the processor
// still claims the cache line for it, so it behaves much like a [TASLock]. It is not fair, and has no owner.
//
//	word  meaning  a swap of 0 for 1
//	0     free     acquires it
//	1     held     fails
type CASLock struct {
	word atomic.Uint32
}

// Lock acquires l, spinning until it is free.
func (l *CASLock) Lock() {
	var spinner wait.Spinner
	for !l.change("CASLock.Lock", free, held) {
		spinner.Spin(1)
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits.
func (l *CASLock) TryLock() bool { return l.change("CASLock.TryLock", free, held) }

// Unlock releases l. It never waits. It panics if l is free.
func (l *CASLock) Unlock() {
	if !l.change("CASLock.Unlock", held, free) {
		panic(notLocked("CASLock"))
	}
}

func (l *CASLock) change(operation string, from, to uint32) bool {
	wait.Step(operation, l)
	return l.word.CompareAndSwap(from, to)
}
