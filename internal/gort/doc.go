// Package gort holds everything that weft knows about the inside of the Go runtime.
//
// It lends a goroutine's g to stacks of its own ([Context]), shows those stacks to the collector,
// interrupts them with SIGALRM ([Line]) and tells the race detector which accesses to look at.
// Fields and functions of the runtime are found by name in [Bind]; nothing else may be called until
// that has succeeded, except [Current], [Lock] and the race annotations.
//
// Addresses inside the runtime are kept as uintptr. They stay valid because a g is never freed, an m
// outlives the goroutine locked to it, and a stack is only read while its owner cannot run.
package gort
