package gort

import _ "unsafe" // for linkname

// RandomBelow returns a number from 0 to n-1, from the generator that Go's own select uses. It takes a third of the time of math/rand's.
//
//go:linkname RandomBelow runtime.cheaprandn
func RandomBelow(n uint32) uint32
