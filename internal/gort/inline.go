package gort

// Rarely calls slowPath(x). The inliner charges most of its budget for a call by name, and little for a call through a
// parameter. So a fast path that reaches its slow path through Rarely can be inlined all the same.
//
//go:norace
func Rarely[T any](slowPath func(T), x T) { slowPath(x) }
