package futex

import "sync/atomic"

// A CountingMutex is a lock that counts its waiters. They sleep in the kernel, each occupying an OS
// thread. The zero value is unlocked. It must not be copied after first use.
//
// The top bit of its word is the lock, and the other 31 are the count:
//
//	bit  count  state                      Lock                 Unlock
//	0    0      free                       sets the bit         panics
//	0    n      free, a waiter on its way  sets the bit         panics
//	1    0      locked                     adds 1 and sleeps    clears the bit
//	1    n      locked, with n waiters     adds 1 and sleeps    clears the bit and wakes one
//
// Unlike a [Mutex], it knows when the last waiter has gone and makes no call to wake nobody after
// that. In exchange, each arrival changes the word, which sends a waiter that was about to sleep round
// its loop again.
type CountingMutex struct {
	word atomic.Uint32
}

const lockBit uint32 = 1 << 31

// Lock takes m, sleeping until it is free.
func (m *CountingMutex) Lock() {
	if !m.TryLock() {
		m.lockSlow()
	}
}

// TryLock takes m if it is free, and reports whether it did. It does not block.
func (m *CountingMutex) TryLock() bool {
	return m.word.Or(lockBit)&lockBit == 0
}

// Unlock releases m, and panics if m is not locked. It does not block.
func (m *CountingMutex) Unlock() {
	if old := m.word.And(^lockBit); old != lockBit {
		m.unlockSlow(old)
	}
}

func (m *CountingMutex) lockSlow() {
	// No wake-up is lost. We are counted before we sleep, and sleep only while the bit is set, so
	// the Unlock that clears it sees a waiter.
	m.word.Add(1)
	for !m.TryLock() {
		if v := m.word.Load(); v&lockBit != 0 {
			check(Wait(&m.word, v))
		}
	}
	m.word.Add(^uint32(0)) // subtracts 1
}

func (m *CountingMutex) unlockSlow(old uint32) {
	if old&lockBit == 0 {
		panic(unlockOfUnlocked)
	}
	_, err := Wake(&m.word, 1)
	check(err)
}
