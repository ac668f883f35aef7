package main

import (
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

var maskOnly = bug{
	name: "mask-only",
	mistake: `The lock masks interrupts while it tests and sets its flag. That is right on one CPU, where nothing
else can then run. But a mask holds only its own CPU, and a thread on a second one finds the flag clear too.`,
	cure:   "The cure is an atomic instruction, which holds good between CPUs.",
	broken: func() { contend(new(masksOnly)) },
	mended: func() { contend(new(masksAndSwaps)) },
	cpus:   2,
}

type masksOnly struct{ held explore.Cell[bool] }

func (l *masksOnly) Lock() {
	defer timer.Mask().Restore()
	for l.held.Load() {
		uthread.Yield()
	}
	l.held.Store(true)
}

func (l *masksOnly) Unlock() { l.held.Store(false) }

type masksAndSwaps struct{ masksOnly }

func (l *masksAndSwaps) Lock() {
	defer timer.Mask().Restore()
	for l.held.Swap(true) {
		uthread.Yield()
	}
}
