package sync

import _ "unsafe" // for linkname

//go:linkname weftTrieSeed runtime.weftTrieSeed
func weftTrieSeed() uint64
