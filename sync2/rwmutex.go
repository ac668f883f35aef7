package sync2

import (
	"context"
	"sync"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// An RWMutex is held by one writer or by any number of readers. Readers and writers wait in one queue, in the
// order they came, and readers that are next to each other in it go in together. So neither side starves.
//
// A reader waits behind a waiting writer. So a reader must not call RLock again, or Lock: it could wait for
// itself. Readers are only counted, and that mistake is not detected.
//
// A thread must unlock what it locked for writing. Anyone may unlock what a goroutine locked, or a read lock.
//
//	writer  readers  meaning           first in the queue
//	0       0        free              nobody
//	0       n        held for reading  a writer, or nobody
//	holder  0        held for writing  anyone
type RWMutex struct {
	writer  owner
	queue   wait.Queue
	readers int
}

// Lock acquires m for writing, and may block. It panics if the calling thread is the writer already.
func (m *RWMutex) Lock() { m.lock(nil) }

// TryLock acquires m for writing if it is free, and reports whether it did. It never blocks.
func (m *RWMutex) TryLock() bool {
	wait.Step("RWMutex.TryLock", m)
	return m.acquire(wait.WriteLock, &wait.Limit{})
}

// LockTimeout is Lock, but gives up after d. It reports whether it acquired m.
func (m *RWMutex) LockTimeout(d time.Duration) bool { return wait.WithTimeout(d, m.lock) }

// LockContext is Lock, but gives up with the context's error when ctx is done.
func (m *RWMutex) LockContext(ctx context.Context) error { return wait.WithContext(ctx, m.lock) }

// RLock acquires m for reading, and may block. It panics if the calling thread is the writer.
func (m *RWMutex) RLock() { m.rlock(nil) }

// TryRLock acquires m for reading if no writer holds it or waits for it, and reports whether it did.
// It never blocks.
func (m *RWMutex) TryRLock() bool {
	wait.Step("RWMutex.TryRLock", m)
	return m.acquire(wait.ReadLock, &wait.Limit{})
}

// RLockTimeout is RLock, but gives up after d. It reports whether it acquired m.
func (m *RWMutex) RLockTimeout(d time.Duration) bool { return wait.WithTimeout(d, m.rlock) }

// RLockContext is RLock, but gives up with the context's error when ctx is done.
func (m *RWMutex) RLockContext(ctx context.Context) error { return wait.WithContext(ctx, m.rlock) }

// Unlock releases the write lock. It never blocks. It panics if m has no writer, or that is another thread.
func (m *RWMutex) Unlock() {
	wait.Step("RWMutex.Unlock", m)
	m.writer.checkUnlock("RWMutex")
	race.Release(m.writeKey())
	s := tick.Enter()
	m.queue.Lock()
	m.writer.Store(0)
	m.admit(s)
	s.Leave()
}

// RUnlock releases one read lock. It never blocks. It panics if m has no reader.
func (m *RWMutex) RUnlock() {
	wait.Step("RWMutex.RUnlock", m)
	race.Release(m.readKey())
	s := tick.Enter()
	m.queue.Lock()
	reading := m.readers > 0
	if reading {
		m.readers--
	}
	m.admit(s)
	s.Leave()
	if !reading {
		panic("sync2: RUnlock of a RWMutex that is not locked for reading")
	}
}

// RLocker returns a Locker whose Lock and Unlock are m's RLock and RUnlock. It never blocks.
func (m *RWMutex) RLocker() sync.Locker { return (*readLocker)(m) }

type readLocker RWMutex

func (r *readLocker) Lock()   { (*RWMutex)(r).RLock() }
func (r *readLocker) Unlock() { (*RWMutex)(r).RUnlock() }

// The race detector orders a writer after everyone, and a reader after writers only.
func (m *RWMutex) writeKey() unsafe.Pointer { return unsafe.Pointer(&m.queue) }
func (m *RWMutex) readKey() unsafe.Pointer  { return unsafe.Pointer(&m.readers) }

func (m *RWMutex) lock(limit *wait.Limit) bool {
	wait.Step("RWMutex.Lock", m)
	m.writer.refuseReentry("sync2: Lock of a RWMutex that this thread already holds")
	return m.acquire(wait.WriteLock, limit)
}

func (m *RWMutex) rlock(limit *wait.Limit) bool {
	wait.Step("RWMutex.RLock", m)
	m.writer.refuseReentry("sync2: RLock of a RWMutex that this thread holds for writing")
	return m.acquire(wait.ReadLock, limit)
}

func (m *RWMutex) acquire(kind wait.Kind, limit *wait.Limit) (acquired bool) {
	s := tick.Enter()
	m.queue.Lock()
	if acquired = m.queue.Empty() && m.hasRoom(kind); acquired {
		m.enter(kind, wait.Token())
		m.queue.Unlock()
	} else {
		acquired = m.block(s, kind, limit)
	}
	s.Leave()
	if acquired {
		race.Acquire(m.writeKey())
		if kind == wait.WriteLock {
			race.Acquire(m.readKey())
		}
	}
	return acquired
}

// block waits in the queue, which it unlocks.
func (m *RWMutex) block(s tick.Section, kind wait.Kind, limit *wait.Limit) (admitted bool) {
	w := wait.Self(s, kind)
	w.Duty = (*rwMutexDuty)(m)
	defer func() { w.Duty = nil; w.Done() }()
	m.queue.Push(w)
	// While the word names a writer, nobody goes in until that writer unlocks. While it is 0 it blames nobody.
	if admitted = m.queue.WaitForHolder(w, &m.writer.Uint64, limit); !admitted {
		w.Duty.Discharge(s)
	}
	return admitted
}

// An rwMutexDuty is what a waiter owes to the readers behind it, which may have been waiting for it alone.
type rwMutexDuty RWMutex

func (d *rwMutexDuty) Discharge(s tick.Section) {
	d.queue.Lock()
	(*RWMutex)(d).admit(s)
}

func (m *RWMutex) hasRoom(kind wait.Kind) bool {
	return m.writer.Load() == 0 && (kind == wait.ReadLock || m.readers == 0)
}

func (m *RWMutex) enter(kind wait.Kind, token uint64) {
	if kind == wait.ReadLock {
		m.readers++
	} else {
		m.writer.Store(token)
	}
}

// admit lets waiters in from the front for as long as there is room, and unlocks the queue.
func (m *RWMutex) admit(s tick.Section) {
	var admitted wait.Batch
	for w := m.queue.Front(); w != nil && m.hasRoom(w.Kind); w = m.queue.Front() {
		if m.queue.Claim(w) {
			m.enter(w.Kind, w.Token)
			admitted.Add(w)
		}
	}
	m.queue.Unlock()
	admitted.Wake(s)
}
