package sync2

import (
	"context"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A QueueLock is a blocking lock that serves its waiters strictly in the order they came, whatever their
// priorities. A guard, which is a spin lock held for a few instructions, protects its word and its queue.
// Unlock hands the lock straight to the first waiter, so nobody can barge in. The price is a switch of threads
// for every contended Unlock, which a [Mutex] avoids.
//
// A thread must unlock what it locked. What a goroutine locked, anyone may unlock.
//
//	word    meaning
//	0       free, and nobody waits
//	holder  held, perhaps by a waiter that has been handed it and has yet to run
type QueueLock struct {
	word  owner
	queue wait.Queue // its lock is the guard
}

// Lock acquires l, and may block. It panics if the calling thread holds l already.
func (l *QueueLock) Lock() { l.lock(nil) }

// TryLock acquires l if it is free, and reports whether it did. It never blocks.
func (l *QueueLock) TryLock() bool {
	wait.Step("QueueLock.TryLock", l)
	return l.acquire(&wait.Limit{})
}

// LockTimeout is Lock, but gives up after d. It reports whether it acquired l.
func (l *QueueLock) LockTimeout(d time.Duration) bool { return wait.WithTimeout(d, l.lock) }

// LockContext is Lock, but gives up with the context's error when ctx is done.
func (l *QueueLock) LockContext(ctx context.Context) error { return wait.WithContext(ctx, l.lock) }

func (l *QueueLock) lock(limit *wait.Limit) bool {
	wait.Step("QueueLock.Lock", l)
	l.word.refuseReentry("sync2: Lock of a QueueLock that this thread already holds")
	return l.acquire(limit)
}

func (l *QueueLock) acquire(limit *wait.Limit) (acquired bool) {
	s := tick.Enter()
	l.queue.Lock()
	if acquired = l.word.Load() == 0; acquired {
		l.word.Store(wait.Token())
		l.queue.Unlock()
	} else {
		acquired = waitInLine(s, &l.queue, wait.QueueLock, &l.word.Uint64, limit)
	}
	s.Leave()
	if acquired {
		race.Acquire(unsafe.Pointer(&l.queue))
	}
	return acquired
}

// Unlock hands l to the first waiter, or frees it. It never blocks. It panics if l is free or another thread
// holds it.
func (l *QueueLock) Unlock() {
	wait.Step("QueueLock.Unlock", l)
	l.word.checkUnlock("QueueLock")
	race.Release(unsafe.Pointer(&l.queue))
	s := tick.Enter()
	l.queue.Lock()
	next := l.queue.Pop()
	if next != nil {
		l.word.Store(next.Token)
	} else {
		l.word.Store(0)
	}
	l.queue.Unlock()
	next.Wake(s)
	s.Leave()
}
