package core

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/policy"
)

// A Borrowed carrier is an ordinary goroutine that runs the threads of a Virtual engine itself, one program after
// another. Its runtime has no other carrier, no monitor and no OS thread of its own, so a program costs microseconds.
// The engine writes the loop that serve would be. Only that goroutine may call these methods.
type Borrowed struct{ Carrier }

// A Borrower is the engine of a runtime that has such a carrier.
type Borrower interface {
	Virtual
	// MasksExclude is false if the one carrier stands for several CPUs.
	MasksExclude() bool
}

// Borrow is the alternative to Launch, for a runtime whose engine is a Borrower. It is for the program.
func (r *Runtime) Borrow() *Borrowed {
	defer tick.Enter().Leave()
	r.borrowed = true
	b := &Borrowed{Carrier{rt: r, cpu: r.CPUs[0]}}
	b.line.Server = theHooks
	if r.Engine.(Borrower).MasksExclude() {
		b.orderMaskedSections()
	}
	b.line.CarryUnlocked()
	b.setUpHome()
	return b
}

// Borrowed reports whether r has such a carrier. It must then never block in Go, or wait for the world outside.
func (r *Runtime) Borrowed() bool { return r.borrowed }

// Return frees b and its runtime. It is for the program.
func (b *Borrowed) Return() {
	defer tick.Enter().Leave()
	r := b.rt
	r.stopping.Store(true)
	for _, t := range r.TCBs() {
		r.freeTCB(t)
	}
	b.home.Unregister()
	r.announce()
}

// RunProgram gives the engine main, as the first thread of a fresh runtime. Then it calls loop, as scheduler code. That
// must Run threads until all have ended, or drop those that are left. The caller is outside the scheduler.
func (b *Borrowed) RunProgram(main *Thread, loop func()) {
	r := b.rt
	main.startRaceContext()
	Hidden(func() {
		main.ID = 1
		r.ids.Store(1)
		r.live.Store(2) // main, and the runtime itself, which is never closed
		r.Engine.Ready(main, policy.Created, &b.Carrier)
		main.inherit()
		habits := gort.TakeHabits()
		loop()
		habits.Restore()
		r.external.Store(0)
		clear(r.failures)
		clear(r.dependents)
	})
	r.acquireEnd()
}

// Run runs t until it comes home, and returns why it did.
func (b *Borrowed) Run(t *Thread) Cause {
	tcb := b.run(b.prepare(t))
	if b.why == ByExit {
		b.bury(tcb)
	}
	b.current = nil
	return b.why
}
