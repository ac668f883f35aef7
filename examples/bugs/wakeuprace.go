package main

import (
	"sync"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var wakeupRace = bug{
	name: "wakeup-race",
	mistake: `A waiter for a queue lock joins the queue, releases the guard, and then goes to sleep. If the holder
unlocks just before that sleep, it wakes a thread that is still awake, which then sleeps for ever.`,
	cure:   "The cure is a wake-up that is kept if it comes early, as Unpark's permit is.",
	broken: func() { contend(&queueLock{guard: new(sync2.TASLock), wake: wakeIfAsleep}) },
	mended: func() { contend(&queueLock{guard: new(sync2.TASLock), wake: (*uthread.Thread).Unpark}) },
}

// A queueLock hands itself to the first thread in line.
type queueLock struct {
	guard   sync.Locker // of held and waiters
	wake    func(*uthread.Thread)
	held    explore.Cell[bool]
	waiters line
}

func (l *queueLock) Lock() {
	l.guard.Lock()
	if !l.held.Swap(true) {
		l.guard.Unlock()
		return
	}
	l.waiters.join()
	l.guard.Unlock()
	uthread.Park()
}

func (l *queueLock) Unlock() {
	l.guard.Lock()
	if next := l.waiters.next(); next != nil {
		l.wake(next)
	} else {
		l.held.Store(false)
	}
	l.guard.Unlock()
}
