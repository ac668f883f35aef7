package gort

// The inliner charges most of its budget for a call by name, and little for a call through a parameter. These let
// a fast path that has a slow path behind it, or that needs Current, be inlined all the same.

// Rarely calls slowPath(x).
//
//go:norace
func Rarely[T any](slowPath func(T), x T) { slowPath(x) }

//go:norace
func through(current func() *Control) *Control { return current() }

//go:norace
func throughIdentity(identity func() uint64) uint64 { return identity() }
