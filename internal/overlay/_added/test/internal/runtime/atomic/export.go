package atomic

import _ "unsafe" // for linkname

// Package sync calls these by name, if it is the one being tested and so has no intrinsics.

//go:linkname LoadAcquintptr
//go:linkname StoreReluintptr
