package gort

import "sync/atomic"

// Go's pacer decides when to collect, and how much a goroutine that allocates must help. It allows for the stacks of goroutines,
// and these functions have it allow for weft's in the same way. Otherwise a program with large stacks and a small heap would do
// little but scan, and its heap could run far past the goal meanwhile.

// Offsets in gcController. bindVariables confirms globalsScan, which the other two are next to.
const (
	maxStackScan  = globalsScan - wordSize
	globalsScan   = 18 * wordSize
	stackScanWork = globalsScan + 3*wordSize
)

// countStack adds to the size of all stacks. The runtime does so itself when it grows or shrinks one.
//
//go:norace
//go:nocheckptr
func countStack(bytes int64) { atomic.AddInt64((*int64)(pointer(gcController+maxStackScan)), bytes) }

// countWork adds to the bytes of stack that this cycle has scanned.
//
//go:norace
//go:nocheckptr
func countWork(bytes int64) {
	if bytes != 0 {
		atomic.AddInt64((*int64)(pointer(gcController+stackScanWork)), bytes)
	}
}
