package sync2

import (
	"context"
	"sync"
	"time"

	"github.com/weft/weft/internal/gort"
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
// Under round robin with short slices, a writer that finds a long convoy is preempted before it joins the queue.
//
//	word                       meaning           first in the queue
//	0                          free              nobody
//	n * reader                 held for reading  nobody
//	n * reader | queued        held for reading  a writer
//	holder | writing           held for writing  nobody
//	holder | writing | queued  held for writing  anyone
//
// Setting queued freezes the word: it then changes only with the queue locked. The bit may outlast a waiter that gave up.
type RWMutex struct {
	word   owner
	queue  wait.Queue
	convoy convoy

	// The race detector orders a writer after everyone, and a reader after writers only.
	writes, reads wait.Order
}

// A holder adds its share to the word: reader, or writer().
const (
	writing = 2
	reader  = 1<<64 - 4 // minus 4, which leaves the low bits alone and makes a word that names no holder
	reading = 1 << 63   // so this is set while there are readers
)

func writer() uint64 { return wait.Token() | writing }

// Lock acquires m for writing, and may block. It panics if the calling thread is the writer already.
func (m *RWMutex) Lock() {
	if observed() || !m.word.CompareAndSwap(0, writer()) {
		m.lock(nil)
	}
}

// TryLock acquires m for writing if it is free, and reports whether it did. It never blocks.
func (m *RWMutex) TryLock() bool {
	wait.Step("RWMutex.TryLock", m)
	return m.acquire(wait.WriteLock, writer(), &wait.Limit{})
}

// LockTimeout is Lock, but gives up after d. It reports whether it acquired m.
func (m *RWMutex) LockTimeout(d time.Duration) bool { return wait.WithTimeout(d, m.lock) }

// LockContext is Lock, but gives up with the context's error when ctx is done.
func (m *RWMutex) LockContext(ctx context.Context) error { return wait.WithContext(ctx, m.lock) }

// RLock acquires m for reading, and may block. It panics if the calling thread is the writer.
func (m *RWMutex) RLock() {
	if word := m.word.Load(); observed() || word&(queued|writing) != 0 || !m.word.CompareAndSwap(word, word+reader) {
		gort.Rarely((*RWMutex).rlockWithoutLimit, m)
	}
}

func (m *RWMutex) rlockWithoutLimit() { m.rlock(nil) }

// TryRLock acquires m for reading if no writer holds it or waits for it, and reports whether it did.
// It never blocks.
func (m *RWMutex) TryRLock() bool {
	wait.Step("RWMutex.TryRLock", m)
	return m.acquire(wait.ReadLock, reader, &wait.Limit{})
}

// RLockTimeout is RLock, but gives up after d. It reports whether it acquired m.
func (m *RWMutex) RLockTimeout(d time.Duration) bool { return wait.WithTimeout(d, m.rlock) }

// RLockContext is RLock, but gives up with the context's error when ctx is done.
func (m *RWMutex) RLockContext(ctx context.Context) error { return wait.WithContext(ctx, m.rlock) }

// Unlock releases the write lock. It never blocks. It panics if m has no writer, or that is another thread.
func (m *RWMutex) Unlock() {
	if !observed() && m.word.CompareAndSwap(writer(), 0) {
		return
	}
	wait.Step("RWMutex.Unlock", m)
	m.word.checkUnlock("RWMutex")
	m.writes.Release()
	s := tick.Enter()
	m.queue.Lock()
	m.word.Store(queued) // free, but frozen
	m.admit(s)
	s.Leave()
}

// RUnlock releases one read lock. It never blocks. It panics if m has no reader.
func (m *RWMutex) RUnlock() {
	if word := m.word.Load(); observed() || word&(queued|reading) != reading || !m.word.CompareAndSwap(word, word-reader) {
		gort.Rarely((*RWMutex).runlock, m)
	}
}

func (m *RWMutex) runlock() {
	wait.Step("RWMutex.RUnlock", m)
	m.reads.Release()
	left := update(&m.word.Uint64, func(word uint64) (uint64, bool) { return word - reader, word&(queued|reading) == reading })
	if !left {
		s := tick.Enter()
		m.queue.Lock()
		left = update(&m.word.Uint64, func(word uint64) (uint64, bool) { return word - reader, word&reading != 0 })
		m.admit(s)
		s.Leave()
	}
	if !left {
		panic("sync2: RUnlock of a RWMutex that is not locked for reading")
	}
}

// RLocker returns a Locker whose Lock and Unlock are m's RLock and RUnlock. It never blocks.
func (m *RWMutex) RLocker() sync.Locker { return (*readLocker)(m) }

type readLocker RWMutex

func (r *readLocker) Lock()   { (*RWMutex)(r).RLock() }
func (r *readLocker) Unlock() { (*RWMutex)(r).RUnlock() }

func (m *RWMutex) lock(limit *wait.Limit) bool {
	wait.Step("RWMutex.Lock", m)
	m.word.refuseReentry("sync2: Lock of a RWMutex that this thread already holds")
	if limit == nil {
		m.convoy.standAside()
	}
	return m.acquire(wait.WriteLock, writer(), limit)
}

func (m *RWMutex) rlock(limit *wait.Limit) bool {
	wait.Step("RWMutex.RLock", m)
	m.word.refuseReentry("sync2: RLock of a RWMutex that this thread holds for writing")
	return m.acquire(wait.ReadLock, reader, limit)
}

// acquire adds the caller's share to the word, once there is room for it.
func (m *RWMutex) acquire(kind wait.Kind, share uint64, limit *wait.Limit) bool {
	acquired := update(&m.word.Uint64, func(word uint64) (uint64, bool) { return word + share, word&queued == 0 && hasRoom(word, kind) }) ||
		m.block(kind, share, limit)
	if acquired {
		if m.writes.Acquire(); kind == wait.WriteLock {
			m.reads.Acquire()
		}
	}
	return acquired
}

func hasRoom(word uint64, kind wait.Kind) bool {
	return word&^queued == 0 || kind == wait.ReadLock && word&reading != 0
}

func (m *RWMutex) block(kind wait.Kind, share uint64, limit *wait.Limit) (admitted bool) {
	s := tick.Enter()
	defer s.Leave()
	m.queue.Lock()
	if word := m.word.Or(queued); m.queue.Empty() && hasRoom(word, kind) { // it has come free meanwhile
		m.word.Store((word &^ queued) + share)
		m.queue.Unlock()
		return true
	}
	w := wait.Self(s, kind)
	w.N, w.Duty = int64(share), (*rwMutexDuty)(m)
	defer func() { w.Duty = nil; w.Done() }()
	m.queue.Push(w)
	// While the word names a writer, nobody goes in until that writer unlocks. Otherwise it blames nobody.
	if admitted = m.queue.WaitForHolder(w, &m.word.Uint64, limit); !admitted {
		w.Duty.Discharge(s)
	} else {
		m.convoy.arrive()
	}
	return admitted
}

// An rwMutexDuty is what a waiter owes to the readers behind it, which may have been waiting for it alone.
type rwMutexDuty RWMutex

func (d *rwMutexDuty) Discharge(s tick.Section) {
	d.queue.Lock()
	(*RWMutex)(d).admit(s)
}

// admit lets waiters in from the front for as long as there is room, and unlocks the queue.
func (m *RWMutex) admit(s tick.Section) {
	var admitted wait.Batch
	word := m.word.Or(queued) | queued
	for w := m.queue.Front(); w != nil && hasRoom(word, w.Kind); w = m.queue.Front() {
		if m.queue.Claim(w) {
			word += uint64(w.N)
			admitted.Add(w)
			m.convoy.handOver()
		}
	}
	if m.queue.Empty() {
		word &^= queued
	}
	m.word.Store(word)
	m.queue.Unlock()
	admitted.Wake(s)
}
