// Package gort holds what weft knows about the inside of the Go runtime, and uses it to run Go code on stacks that
// belong to no goroutine.
//
// The runtime describes a goroutine in a struct called g, an OS thread in an m, and the right to run Go code in a P.
// All that it knows of the running stack is a few fields of the current g. So weft can allocate a stack, write those
// fields, and have ordinary Go code run there, on a borrowed g. The code can grow its stack, defer, panic and block.
// Four things have to be arranged for that.
//
// Finding the runtime's private parts. [Bind] checks the Go version, and looks up fields (layout.go), functions
// (functions.go) and variables (variables.go). Nothing that touches a g or a stack may be called until it has succeeded. The small helpers
// that rest on the runtime or the compiler, such as [Lock], [Nanotime], [FutexSleep] and [Rarely], work at any time.
//
// Keeping a stack while it is not on a g. A [Context] does that. The assembly that moves stacks between a g and a
// Context is in the root package, which hands it over as a [Switcher]. That is the only way in which this package
// calls those above it.
//
// Showing such stacks to the collector. Every Context is in a registry (registry.go). As each collection starts, a hook
// (hook.go) wakes a goroutine (scanner.go) that has the runtime scan them (scanstack.go). collector.go says why none is missed.
//
// Keeping the borrowers of one g apart. A [Goroutine] is a g that is lent out. What a thread leaves in it, beyond what
// the switch carries, is [Baggage]: settings (habits.go), a number for Go's tracer (standin.go) and iterators
// (pulls.go). C frames cannot be carried at all (callbacks.go).
//
// # Rules
//
// This package knows nothing of ticks, and never masks them. On a weft stack a tick could move the caller to another g,
// or stop it with a [Lock] held. So whatever takes a Lock or changes the caller's g must be called inside a
// tick.Section, or from other code that no tick interrupts and the race detector ignores.
//
// Addresses inside the runtime are kept as uintptr, and read with the functions in memory.go, which says what makes
// that valid. docs/upgrading.md lists everything that is assumed about the runtime.
package gort
