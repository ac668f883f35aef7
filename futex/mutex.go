package futex

import "sync/atomic"

// A Mutex is a lock whose waiters sleep in the kernel, each occupying an OS thread. The zero value is
// unlocked. It must not be copied after first use.
//
// Its word is in one of three states:
//
//	word  state      Lock                    Unlock
//	0     free       sets 1                  panics
//	1     locked     sets 2 and sleeps       sets 0
//	2     contended  sleeps                  sets 0 and wakes one sleeper
//
// So a Mutex that one thread wants at a time moves between 0 and 1 and makes no system call.
type Mutex struct {
	word atomic.Uint32
}

const (
	free      = 0
	locked    = 1
	contended = 2 // locked, and somebody may be asleep
)

// Lock takes m, sleeping until it is free.
func (m *Mutex) Lock() {
	if !m.word.CompareAndSwap(free, locked) {
		m.lockContended(private)
	}
}

// TryLock takes m if it is free, and reports whether it did. It does not block.
func (m *Mutex) TryLock() bool {
	return m.word.CompareAndSwap(free, locked)
}

// Unlock releases m, and panics if m is not locked. It does not block.
func (m *Mutex) Unlock() {
	if old := m.word.Swap(free); old != locked {
		m.unlockSlow(old, private)
	}
}

// lockContended takes m and leaves it contended. The caller cannot tell whether others sleep behind
// it, so it assumes they do: at worst its Unlock makes one needless call.
func (m *Mutex) lockContended(s scope) {
	// No wake-up is lost. An Unlock after the swap finds the word contended and calls wake. If that
	// call comes before we sleep, then either the word has changed and wait returns at once, or
	// another thread has marked it contended again and the next Unlock wakes a sleeper.
	for m.word.Swap(contended) != free {
		check(wait(&m.word, contended, s))
	}
}

func (m *Mutex) unlockSlow(old uint32, s scope) {
	if old == free {
		panic(unlockOfUnlocked)
	}
	_, err := wake(&m.word, 1, s)
	check(err)
}

const unlockOfUnlocked = "futex: Unlock of a mutex that is not locked"

// check panics if a futex call failed. A lock has no way to report that, and cannot work without it.
func check(err error) {
	if err != nil {
		panic(err)
	}
}
