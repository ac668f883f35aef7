package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// A TASLock is the simplest spin lock: test-and-set, by atomic exchange. Every attempt is a write, so the
// waiters keep taking the word's cache line from one another and from the holder. It is not fair, and has
// no owner.
//
//	word  meaning  an exchange with 1
//	0     free     acquires it
//	1     held     changes nothing
type TASLock struct {
	word atomic.Uint32
}

// Lock acquires l, spinning until it is free.
func (l *TASLock) Lock() {
	var spinner wait.Spinner
	for !l.testAndSet("TASLock.Lock") {
		spinner.Spin(1)
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits.
func (l *TASLock) TryLock() bool { return l.testAndSet("TASLock.TryLock") }

func (l *TASLock) testAndSet(operation string) bool {
	wait.Step(operation, l)
	return l.word.Swap(held) == free
}

// Unlock releases l. It never waits. It panics if l is free.
func (l *TASLock) Unlock() {
	wait.Step("TASLock.Unlock", l)
	if l.word.Swap(free) == free {
		panic(notLocked("TASLock"))
	}
}
