package sync2

import (
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
)

// An LLSCLock is a spin lock built on load-linked and store-conditional: the store happens only if nothing
// has been stored to the word since the load. It is not fair, and has no owner.
//
// On arm64 those are the instructions LDAXR and STLXR. amd64 has no such pair, so there the rest of the word
// counts the stores, and a compare-and-swap of the whole word stands in for the conditional store.
//
//	lowest bit  meaning  after the linked load, a waiter
//	0           free     stores 1, and has the lock if that store happens
//	1           held     stores nothing
type LLSCLock struct {
	word atomic.Uint64
}

// Lock acquires l, spinning until it is free.
func (l *LLSCLock) Lock() {
	var spinner wait.Spinner
	for !l.acquire("LLSCLock.Lock") {
		spinner.Spin(1)
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits for a holder.
func (l *LLSCLock) TryLock() bool { return l.acquire("LLSCLock.TryLock") }

// Unlock releases l. It never waits. It panics if l is free.
func (l *LLSCLock) Unlock() {
	race.Release(unsafe.Pointer(l))
	if !l.change("LLSCLock.Unlock", free) {
		panic(notLocked("LLSCLock"))
	}
}

func (l *LLSCLock) acquire(operation string) bool {
	if !l.change(operation, held) {
		return false
	}
	race.Acquire(unsafe.Pointer(l)) // the race detector does not see assembly
	return true
}

// change puts l in a state, and reports false if it was in that state already. A conditional store can also
// fail for no reason of ours, such as an interrupt, so only the load can tell that.
func (l *LLSCLock) change(operation string, state uint64) bool {
	wait.Step(operation, l)
	for {
		if loaded, stored := storeLinked(&l.word, state); stored || loaded == state {
			return stored
		}
	}
}
