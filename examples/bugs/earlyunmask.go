package main

import (
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var earlyUnmask = bug{
	name: "early-unmask",
	mistake: `A lock for one CPU masks interrupts while it works, but enables them again before it blocks. A tick
in that gap lets the holder unlock, and the wake-up comes before the sleep.`,
	cure:   "The cure is to block while still masked. The mask is the thread's own, so the next thread is not held by it.",
	broken: func() { contend(new(unmasksThenBlocks)) },
	mended: func() { contend(new(blocksMasked)) },
}

type unmasksThenBlocks struct {
	held    explore.Cell[bool]
	waiters line
}

func (l *unmasksThenBlocks) Lock() {
	guard := timer.Mask()
	if !l.held.Swap(true) {
		guard.Restore()
		return
	}
	l.waiters.join()
	guard.Restore()
	uthread.Park()
}

func (l *unmasksThenBlocks) Unlock() {
	guard := timer.Mask()
	if next := l.waiters.next(); next != nil {
		wakeIfAsleep(next)
	} else {
		l.held.Store(false)
	}
	guard.Restore()
}

type blocksMasked struct{ unmasksThenBlocks }

func (l *blocksMasked) Lock() {
	guard := timer.Mask()
	if l.held.Swap(true) {
		l.waiters.join()
		uthread.Park()
	}
	guard.Restore()
}
