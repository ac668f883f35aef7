package sync2

import (
	"context"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Mutex is a two-phase lock: a waiter spins briefly if the holder is running, and then blocks.
//
// Unlock normally frees the lock and wakes a waiter to compete for it, because a running thread can
// take and release it many times before the waiter is back on a CPU. A waiter that has lost twice is
// handed the lock directly, so none starves. Under a priority policy the lock is always handed to the
// highest waiter, and the holder runs at that waiter's priority meanwhile.
//
// A thread must unlock what it locked. What a goroutine locked, anyone may unlock.
//
//	word               meaning
//	0                  free; if anyone is queued, a woken waiter is on its way and will see to them
//	holder             held, and Unlock has nobody to wake
//	holder | contended held, and Unlock must look at the queue
type Mutex struct {
	word  atomic.Uint64
	queue wait.RankedQueue
}

const (
	contended = 1

	maxLosses = 2 // wake-ups that a waiter may waste before it is handed the lock
	maxSpins  = 3
)

// Lock acquires m, and may block. It panics if the calling thread holds m already.
func (m *Mutex) Lock() {
	if wait.Searching() || !m.word.CompareAndSwap(0, wait.Token()) {
		gort.Rarely((*Mutex).lockWithoutLimit, m)
	}
}

func (m *Mutex) lockWithoutLimit() { m.lock(nil) }

// TryLock acquires m if it is free, and reports whether it did. It never blocks.
func (m *Mutex) TryLock() bool {
	wait.Step("Mutex.TryLock", m)
	return m.word.CompareAndSwap(0, wait.Token())
}

// LockTimeout is Lock, but gives up after d. It reports whether it acquired m.
func (m *Mutex) LockTimeout(d time.Duration) bool { return wait.WithTimeout(d, m.lock) }

// LockContext is Lock, but gives up with the context's error when ctx is done.
func (m *Mutex) LockContext(ctx context.Context) error { return wait.WithContext(ctx, m.lock) }

func (m *Mutex) lock(limit *wait.Limit) bool {
	wait.Step("Mutex.Lock", m)
	self := wait.Token()
	return m.word.CompareAndSwap(0, self) || m.lockSlow(self, limit)
}

func (m *Mutex) lockSlow(self uint64, limit *wait.Limit) bool {
	if wait.TokenIn(m.word.Load()) == self && self != wait.Anonymous {
		panic("sync2: Lock of a Mutex that this thread already holds")
	}
	s := tick.Enter()
	acquired := m.spin(self) || m.block(s, limit)
	s.Leave()
	if acquired {
		race.Acquire(unsafe.Pointer(m))
	}
	return acquired
}

// spin is the first phase. It is worth it only while the holder is on another CPU and nobody is queued.
func (m *Mutex) spin(self uint64) bool {
	for round := range maxSpins {
		word := m.word.Load()
		if holder := wait.HolderOf(word); word&contended != 0 || holder != nil && holder.Saved() {
			break
		}
		gort.Pause(16 << round)
		if m.word.Load() == 0 && m.word.CompareAndSwap(0, self) {
			return true
		}
	}
	return false
}

// block is the second phase.
func (m *Mutex) block(s tick.Section, limit *wait.Limit) bool {
	w := wait.Self(s, wait.Mutex)
	w.Duty = (*mutexDuty)(m)
	defer func() { w.Duty = nil; w.Done() }()
	for losses := 0; ; losses++ {
		m.queue.Lock()
		if m.takeOrMark(w.Token) {
			m.queue.Unlock()
			return true
		}
		if losses == 0 {
			m.queue.Push(w)
		} else {
			m.queue.PushFront(w)
		}
		w.Flag = losses >= maxLosses // it is to be handed the lock
		// The word is marked, so a waiter that gives up here leaves the rest in the holder's care.
		if claimed := m.queue.WaitForHolder(w, &m.word, limit); !claimed || w.Flag {
			return claimed
		}
	}
}

// A mutexDuty is what a woken waiter owes to those still queued.
type mutexDuty Mutex

func (d *mutexDuty) Discharge(s tick.Section) {
	m := (*Mutex)(d)
	m.queue.Lock()
	taken := m.takeOrMark(wait.Anonymous)
	m.queue.Unlock()
	if taken {
		m.release(s)
	}
}

// takeOrMark acquires m or marks it contended. The queue is locked.
func (m *Mutex) takeOrMark(self uint64) (taken bool) {
	for {
		switch word := m.word.Load(); {
		case word != 0:
			if word&contended != 0 || m.word.CompareAndSwap(word, word|contended) {
				return false
			}
		case m.word.CompareAndSwap(0, self|m.mark()):
			return true
		}
	}
}

func (m *Mutex) mark() uint64 {
	if m.queue.Empty() {
		return 0
	}
	return contended
}

// Unlock releases m. It never blocks. It panics if m is free or another thread holds it.
func (m *Mutex) Unlock() {
	if wait.Searching() || !m.word.CompareAndSwap(wait.Token(), 0) {
		gort.Rarely((*Mutex).unlock, m)
	}
}

func (m *Mutex) unlock() {
	wait.Step("Mutex.Unlock", m)
	if self := wait.Token(); !m.word.CompareAndSwap(self, 0) {
		checkHolder(m.word.Load(), self, "Unlock of", "Mutex")
		race.Release(unsafe.Pointer(m))
		s := tick.Enter()
		m.release(s)
		s.Leave()
	}
}

// release is the slow path of Unlock.
func (m *Mutex) release(s tick.Section) {
	m.queue.Lock()
	w := m.queue.PopBest()
	// With ranked threads waiting nobody may barge in, since they would have lent that one no priority.
	if w != nil && (w.Flag || w.Ranked() || m.queue.HasRanked()) {
		w.Flag = true
		m.word.Store(w.Token | m.mark())
	} else {
		m.word.Store(0)
	}
	m.queue.Unlock()
	w.Wake(s)
	if t := wait.ThreadOf(s.Control); t != nil && t.Ranked() {
		t.Unlocked(&m.queue)
	}
}
