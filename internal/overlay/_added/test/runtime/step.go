package runtime

import "unsafe"

// weftStep comes before each operation that another goroutine could observe. Package sync and sync/atomic call it too.
//
//go:linkname weftStep
//go:nosplit
func weftStep(operation string, object unsafe.Pointer) {
	if weftSelf() != nil {
		fpTracebackPCs(unsafe.Pointer(getfp()), weft.callers[:])
		weftTakeStep(operation, object)
	}
}

// weftTakeStep passes over what is on the caller's stack, which no other goroutine can reach, and the counters of coverage.
func weftTakeStep(operation string, object unsafe.Pointer) {
	s, address := weftCaller(), uintptr(object)
	if stack := &getg().stack; s == nil || stack.lo <= address && address < stack.hi ||
		firstmoduledata.covctrs <= address && address < firstmoduledata.ecovctrs {
		return
	}
	s.out()
	weft.step(operation, noescape(object))
	s.in()
}

// weftChanStep names an operation that cannot block apart, since a loop may poll with it.
func weftChanStep(c *hchan, blocking bool, operation, polling string) {
	if !blocking {
		operation = polling
	}
	weftStep(operation, unsafe.Pointer(c))
}

// weftOrderCases takes the place of a select's shuffle. If several cases are ready, the search picks the first.
func weftOrderCases(cases []scase, order []uint16, sends int) {
	s := weftCaller()
	if s == nil {
		return
	}
	ready, listed := 0, 0
	for i, each := range cases {
		c := each.c
		if c == nil {
			continue
		}
		if order[listed] = uint16(i); c.closed != 0 || i < sends && !full(c) || i >= sends && !empty(c) {
			order[ready], order[listed] = order[listed], order[ready]
			ready++
		}
		listed++
	}
	if ready > 1 {
		s.out()
		first := weft.choose(ready)
		s.in()
		order[0], order[first] = order[first], order[0]
	}
}
