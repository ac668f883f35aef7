package main

import (
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

var lostNotify = bug{
	name: "lost-notify",
	mistake: `The waiter tests its condition, drops the lock, and only then waits. A signal in that gap finds
nobody waiting, and a condition variable does not remember it.`,
	cure:   "The cure is to hold the lock from the test until Wait, which drops it and waits in one step.",
	broken: func() { startEvent().awaitWithGap() },
	mended: func() { startEvent().await() },
}

type event struct {
	mu       sync2.Mutex
	changed  *sync2.Cond
	happened bool
}

func startEvent() *event {
	e := new(event)
	e.changed = sync2.NewCond(&e.mu)
	uthread.Go(func() {
		e.mu.Lock()
		e.happened = true
		e.changed.Signal()
		e.mu.Unlock()
	}, uthread.WithName("notifier"))
	return e
}

func (e *event) hasHappened() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.happened
}

func (e *event) awaitWithGap() {
	for !e.hasHappened() {
		e.mu.Lock()
		e.changed.Wait()
		e.mu.Unlock()
	}
}

func (e *event) await() {
	e.mu.Lock()
	for !e.happened {
		e.changed.Wait()
	}
	e.mu.Unlock()
}
