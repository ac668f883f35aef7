package main

import (
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

var noGuard = bug{
	name: "no-guard",
	mistake: `A blocking lock has an atomic flag and a queue, but nothing that keeps the two in step. A thread
finds the lock held; before it has joined the queue, the holder finds the queue empty and leaves.`,
	cure:   "The cure is a guard: a spin lock held while the flag and the queue are looked at and changed.",
	broken: func() { contend(&queueLock{guard: nothing{}, wake: (*uthread.Thread).Unpark}) },
	mended: func() { contend(&queueLock{guard: new(sync2.SpinLock), wake: (*uthread.Thread).Unpark}) },
}

// nothing takes the place of the guard in the queueLock of wakeuprace.go.
type nothing struct{}

func (nothing) Lock()   {}
func (nothing) Unlock() {}
