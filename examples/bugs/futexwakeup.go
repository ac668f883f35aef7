package main

import (
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread/explore"
)

var futexWakeup = bug{
	name: "futex-wakeup",
	mistake: `A futex mutex makes a wake-up call only if its word says that there are waiters. A waiter that is woken
takes the lock as if it were alone, which wipes out that mark, so the waiter behind it is never woken.`,
	cure:   "The cure is for a thread that has waited to take the lock as contended, since others may be waiting still.",
	broken: func() { contend(&forgetsWaiters{newFutex()}) },
	mended: func() { contend(&remembersWaiters{forgetsWaiters{newFutex()}}) },
}

// A futex is a word, and the kernel's queue of the threads that sleep on it.
type futex struct {
	word     explore.Cell[int]
	kernel   sync2.Mutex
	sleepers *sync2.Cond
}

func newFutex() *futex {
	f := new(futex)
	f.sleepers = sync2.NewCond(&f.kernel)
	return f
}

// wait sleeps if the word is as expected. No wake can come between the test and the sleep.
func (f *futex) wait(expected int) {
	f.kernel.Lock()
	if f.word.Load() == expected {
		f.sleepers.Wait()
	}
	f.kernel.Unlock()
}

// wake wakes one sleeper, if there is any.
func (f *futex) wake() {
	f.kernel.Lock()
	f.sleepers.Signal()
	f.kernel.Unlock()
}

// The states of the mutex's word.
const (
	unlocked  = iota
	locked    // and nobody waits
	contended // locked, and there may be waiters
)

type forgetsWaiters struct{ *futex }

func (l *forgetsWaiters) Lock() {
	for !l.word.CompareAndSwap(unlocked, locked) {
		l.word.CompareAndSwap(locked, contended)
		l.wait(contended)
	}
}

func (l *forgetsWaiters) Unlock() {
	if l.word.Swap(unlocked) == contended {
		l.wake()
	}
}

type remembersWaiters struct{ forgetsWaiters }

func (l *remembersWaiters) Lock() {
	if l.word.CompareAndSwap(unlocked, locked) {
		return
	}
	for l.word.Swap(contended) != unlocked {
		l.wait(contended)
	}
}
