package futex

import (
	"fmt"
	"unsafe"
)

// A SharedMutex is a lock for memory that several processes map, at the same address or not. Its
// waiters sleep in the kernel, each occupying an OS thread. The zero value is unlocked, and so are the
// zero bytes of a new file or mapping. It must not be copied after first use.
//
// It is one native-endian 32-bit word, with the states of a [Mutex]:
//
//	word  state      Lock                    Unlock
//	0     free       sets 1                  panics
//	1     locked     sets 2 and sleeps       sets 0
//	2     contended  sleeps                  sets 0 and wakes one sleeper, of any process
//
// It does not survive the death of a process that is using it: a holder leaves it locked, and a waiter
// may take a wake-up with it.
//
// The race detector does not watch mapped memory. It cannot see a mapped lock at work, and reports
// races on any Go variables that only such a lock guards.
type SharedMutex struct {
	mu Mutex
}

// SharedMutexSize is the size of a [SharedMutex] in bytes, and also its alignment.
const SharedMutexSize = 4

// SharedMutexAt returns the lock in the first [SharedMutexSize] bytes of mem, which should be part of
// a writable MAP_SHARED mapping. It writes nothing, so every process makes the same call, even while
// another holds the lock. Keep mem mapped until this process's every call on the lock has returned:
// Unlock still uses the address after it has let the next holder in.
//
// It returns an error if mem is too short, is misaligned, or holds something that is not a lock.
func SharedMutexAt(mem []byte) (*SharedMutex, error) {
	if len(mem) < SharedMutexSize {
		return nil, fmt.Errorf("futex: a SharedMutex needs %d bytes, but the memory has %d", SharedMutexSize, len(mem))
	}
	p := unsafe.Pointer(&mem[0])
	if uintptr(p)%SharedMutexSize != 0 {
		return nil, fmt.Errorf("futex: a SharedMutex must be aligned to %d bytes, but the memory is at %p", SharedMutexSize, p)
	}
	m := (*SharedMutex)(p) // long enough and aligned, and the type holds no pointers
	if v := m.mu.word.Load(); v > contended {
		return nil, fmt.Errorf("futex: the memory holds %#x, which is not a state of a SharedMutex; it must start zeroed", v)
	}
	return m, nil
}

// Lock takes m, sleeping until it is free.
func (m *SharedMutex) Lock() {
	if !m.mu.word.CompareAndSwap(free, locked) {
		m.mu.lockContended(shared)
	}
}

// TryLock takes m if it is free, and reports whether it did. It does not block.
func (m *SharedMutex) TryLock() bool { return m.mu.TryLock() }

// Unlock releases m, and panics if m is not locked. It does not block.
func (m *SharedMutex) Unlock() {
	if old := m.mu.word.Swap(free); old != locked {
		m.mu.unlockSlow(old, shared)
	}
}
