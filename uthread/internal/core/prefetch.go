package core

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

// CachedThreads is about how many threads can take turns without leaving the processor's caches.
const CachedThreads = 256

// Foresee is called at each switch with three threads that are likely to run, in this order. So each thread passes through all
// three positions, and the processor is asked for its Thread, then the TCB that this points to, and then its stack. The caller
// need not be their keeper.
func Foresee(soon, later, last *Thread) {
	gort.Prefetch(last)
	if t := later.TCB; t != nil {
		gort.Prefetch(t)
	}
	if t := soon.TCB; t != nil {
		var room uintptr
		if t.Bounded { // it will probably start another timer, and those calls go deep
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
