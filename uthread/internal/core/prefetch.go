package core

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

// CachedThreads is about how many threads can take turns without leaving the processor's caches.
const CachedThreads = 256

// Foresee is given three threads that are likely to run, in this order, and were given to earlier calls in a later position.
// It asks the processor for the next part of each. They need not be the caller's, since it only takes hints from them.
func Foresee(soon, later, last *Thread) {
	gort.Prefetch(last)
	if t := later.TCB; t != nil {
		gort.Prefetch(t)
	}
	if t := soon.TCB; t != nil {
		room := uintptr(128)
		if t.Bounded { // starting a timer goes deeper
			room = 384
		}
		t.PrefetchStack(room)
	}
}

// PrefetchWait asks the processor for the parts of t that ending its wait needs.
func (t *TCB) PrefetchWait() {
	const from = unsafe.Offsetof(TCB{}.Waiter)
	gort.PrefetchPart(t, from, unsafe.Sizeof(TCB{})-from)
}
