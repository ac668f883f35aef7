package futex

import "github.com/weft/weft/internal/gort"

// A TwoPhaseMutex is a lock that spins briefly before it sleeps in the kernel, where each waiter
// occupies an OS thread. It suits short critical sections on several cores: the holder is likely to
// leave sooner than a thread could sleep and be woken. The zero value is unlocked. It must not be
// copied after first use.
//
// Its word has the states of a [Mutex]:
//
//	word  state      Lock, spinning  Lock, done spinning  Unlock
//	0     free       sets 1          sets 2               panics
//	1     locked     looks again     sets 2 and sleeps    sets 0
//	2     contended  looks again     sleeps               sets 0 and wakes one sleeper
//
// A spinner does not mark the word, so a lock that passes to one costs neither side a system call.
type TwoPhaseMutex struct {
	mu Mutex
}

// maxPauses is the longest gap between two looks at the word. The gaps double from 1, so the whole
// first phase is under twice this many pause instructions.
const maxPauses = 64

// Lock takes m, spinning and then sleeping until it is free.
func (m *TwoPhaseMutex) Lock() {
	if !m.mu.word.CompareAndSwap(free, locked) {
		m.lockSlow(gort.Pause)
	}
}

// TryLock takes m if it is free, and reports whether it did. It neither spins nor blocks.
func (m *TwoPhaseMutex) TryLock() bool { return m.mu.TryLock() }

// Unlock releases m, and panics if m is not locked. It does not block.
func (m *TwoPhaseMutex) Unlock() { m.mu.Unlock() }

func (m *TwoPhaseMutex) lockSlow(pause func(n int)) {
	for n := 1; n <= maxPauses; n *= 2 {
		pause(n)
		// Reading first leaves the cache line shared; a failed TryLock would take it from the holder.
		// Setting 1 strands no sleeper: the one that Unlock woke will mark the word again.
		if m.mu.word.Load() == free && m.mu.TryLock() {
			return
		}
	}
	m.mu.lockContended(private)
}
