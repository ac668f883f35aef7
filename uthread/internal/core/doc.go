// Package core runs threads, and leaves it to an [Engine] to say which.
//
// A [Thread] is a function with a stack of its own. A [CPU] is the right to run one thread at a time. A [Carrier] is a
// goroutine, locked to an OS thread, that holds a CPU and runs threads on it. Between two threads a carrier is at
// home, on its goroutine's own stack, and there it asks the engine for the next. If a thread blocks its carrier in the
// Go runtime or the kernel, the monitor hands the CPU to a spare carrier.
//
// Read it in this order:
//
//	thread.go    everything that a thread consists of, and what guards each part
//	engine.go    what the core asks of an engine
//	switch.go    yielding, parking and waking
//	carrier.go   the loop that a carrier runs at home
//	lock.go      the lock that guards a CPU and its run queue
//	spawn.go     how a thread begins; exit.go is how it ends
//	idle.go      what a CPU does with nothing to run
//	monitor.go   blocked carriers, with spare.go, stray.go and evict.go
//
// Unless it says otherwise, a function here is scheduler code. Its caller is at home, is the monitor, or has entered
// the scheduler with [TCB.EnterScheduler] or a tick.Section, so that no tick can interrupt it. Scheduler code takes no
// Go lock, since a preempted thread might hold that. This rules out package fmt, which has a sync.Pool.
//
// The functions that say they are "for the program" are the ways in. They are called from outside the scheduler, by
// package uthread on the program's behalf, and enter it themselves.
package core
