package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// An owner is the word of a lock that its holder alone may release; see wait.TokenIn.
//
// The checks lock nothing. They run outside any Section, so they may panic, and they are exact because nobody
// else puts a running thread's token in the word or takes it out. The race detector sees their loads, so a
// lock must not use the address of its owner as a key.
type owner struct{ atomic.Uint64 }

// refuseReentry panics with a message if the calling thread is the holder. Goroutines cannot be told apart.
func (o *owner) refuseReentry(message string) {
	if self := wait.Token(); self != wait.Anonymous && wait.TokenIn(o.Load()) == self {
		panic(message)
	}
}

// checkUnlock panics unless the caller may release the lock.
func (o *owner) checkUnlock(lock string) { checkHolder(o.Load(), wait.Token(), "Unlock of", lock) }
