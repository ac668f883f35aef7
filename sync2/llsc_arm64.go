package sync2

import "sync/atomic"

// storeLinked loads the state in word and, unless it is the given one already, tries once to store that.
//
// The load and the store are one routine because any memory access between them, such as a Go call makes,
// is allowed to break the link every time.
//
//go:noescape
func storeLinked(word *atomic.Uint64, state uint64) (loaded uint64, stored bool)
