package main

import (
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var flagLock = bug{
	name: "flag-lock",
	mistake: `The lock tests a flag and then sets it. A thread can be preempted between the two, and a second
one then finds the flag clear too.`,
	cure:   "The cure is to test and set in one atomic step.",
	broken: func() { contend(new(testThenSet)) },
	mended: func() { contend(new(testAndSet)) },
}

type testThenSet struct{ held explore.Cell[bool] }

func (l *testThenSet) Lock() {
	for l.held.Load() {
		uthread.Yield()
	}
	l.held.Store(true)
}

func (l *testThenSet) Unlock() { l.held.Store(false) }

type testAndSet struct{ testThenSet }

func (l *testAndSet) Lock() {
	for l.held.Swap(true) {
		uthread.Yield()
	}
}
