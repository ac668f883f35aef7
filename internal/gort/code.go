package gort

import "strings"

// Code is a set of the program's functions, which can be asked about an address even in a signal handler.
type Code struct {
	prefixes []string
	ranges   []addressRange // sorted
}

// namedCode lists every Code, for Bind to fill in.
var namedCode []*Code

// CodeNamed returns the functions whose names, as a traceback has them, begin with one of the prefixes. It is for
// initialising a package's variables: the set is empty until Bind walks the function table, which it does only once.
func CodeNamed(prefixes ...string) *Code {
	c := &Code{prefixes: prefixes}
	namedCode = append(namedCode, c)
	return c
}

// consider adds a function to c if it has the right name. Functions must come in address order.
func (c *Code) consider(name string, fn addressRange) {
	for _, prefix := range c.prefixes {
		if !strings.HasPrefix(name, prefix) {
			continue
		}
		if n := len(c.ranges); n > 0 && c.ranges[n-1].end == fn.start {
			c.ranges[n-1].end = fn.end
		} else {
			c.ranges = append(c.ranges, fn)
		}
		return
	}
}

// Contains reports whether pc is in one of c's functions.
//
//go:norace
func (c *Code) Contains(pc uintptr) bool {
	for ranges := c.ranges; len(ranges) > 0; {
		middle := len(ranges) / 2
		switch {
		case ranges[middle].contains(pc):
			return true
		case pc < ranges[middle].start:
			ranges = ranges[:middle]
		default:
			ranges = ranges[middle+1:]
		}
	}
	return false
}

// A Frame is the registers that say where a stack is: the program counter, the stack and frame pointers, and on arm64
// the link register.
type Frame struct{ PC, SP, FP, LR uintptr }

// Encloses reports whether the function at a frame, or one of its nearer callers, is in c. The stack ends at hi, and
// must be standing still.
//
//go:norace
func (c *Code) Encloses(at Frame, hi uintptr) bool {
	const depth = 32
	if c.Contains(at.PC) || c.hasReturnAddress(at.FP, at.SP-2*wordSize, hi, depth) { // on arm64, FP is just below SP
		return true
	}
	// Frame pointers skip the caller of a function that has no frame, or is making or leaving it.
	size := frameSize(at.PC)
	if size < 0 {
		return false
	}
	caller, _ := callerOf(at.SP, uintptr(size), at.LR)
	return c.Contains(caller)
}

// hasReturnAddress follows frame pointers, while they stay between lo and hi, in search of a return address in c.
//
//go:norace
func (c *Code) hasReturnAddress(fp, lo, hi uintptr, depth int) bool {
	for ; lo < fp && fp < hi-2*wordSize && depth > 0; depth-- {
		if c.Contains(load(fp + wordSize)) {
			return true
		}
		lo, fp = fp, load(fp)
	}
	return false
}
