package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// A SpinLock is a test-and-test-and-set lock with exponential back-off. A waiter only reads the word, from
// its own cache, until the lock looks free. Each failure doubles its pause, so the waiters do not all rush
// at once. It is not fair, and has no owner.
//
//	word  meaning  a waiter
//	0     free     exchanges it with 1, and has the lock if it was still 0
//	1     held     pauses, and reads it again
type SpinLock struct {
	word atomic.Uint32
}

// maxBackOff is the longest gap between two attempts, in pause instructions.
const maxBackOff = 128

// Lock acquires l, spinning until it is free.
func (l *SpinLock) Lock() {
	var spinner wait.Spinner
	for pauses := 1; !l.attempt("SpinLock.Lock"); pauses = min(2*pauses, maxBackOff) {
		spinner.Spin(pauses)
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits.
func (l *SpinLock) TryLock() bool { return l.attempt("SpinLock.TryLock") }

func (l *SpinLock) attempt(operation string) bool {
	wait.Step(operation, l)
	if l.word.Load() == held {
		return false
	}
	wait.Step(operation, l)
	return l.word.Swap(held) == free
}

// Unlock releases l. It never waits. It panics if l is free.
func (l *SpinLock) Unlock() {
	wait.Step("SpinLock.Unlock", l)
	if was := l.word.Swap(free); was != held {
		panic(notLocked("SpinLock"))
	}
}
