package rand

import _ "unsafe" // for linkname

//go:linkname weftRand runtime.weftRand
func weftRand() uint64
