package world

import "unsafe"

// The overlay adds this file to package runtime as well, so the two agree on these types. That is why their names say weft.

// A weftLink is all that the runtime and a World know of each other.
type weftLink struct {
	weftHooks
	weftServices

	now     int64      // the simulated clock, on the scale of the real monotonic one
	refusal string     // why the run cannot be searched; any goroutine may set it, once
	callers [8]uintptr // of the operation that step is called for

	lister        uint64 // the last thread to list goroutines, or 0
	failed        bool   // the run has, so what it goes on to do is no reason to refuse it
	askedForProcs bool   // a thread has called GOMAXPROCS
}

// weftHooks is what the runtime calls, on a thread's own stack. Meanwhile it leaves Go's operations alone.
type weftHooks struct {
	// spawn starts a thread that calls run, for a go statement that names the function at entry. started is the step that follows.
	spawn   func(run func(), entry uintptr) (thread uint64)
	started func(thread uint64)
	// step comes before an operation. object is in the heap or is a global, or is nil.
	step   func(operation string, object unsafe.Pointer)
	choose func(n int) int
	yield  func()
	// block returns once the caller has been given to wake.
	block func(reason uint8)
	wake  func(thread uint64)
	// crash ends the run, for a panic or anything else that would end the program. It does not return.
	crash func(deed string, value any)
	// inserted is told the hash of each key that is put in a map and may hold an address. arrange returns an order for such keys.
	inserted func(hash uintptr)
	arrange  func(hashes []uintptr) (order []int)
}

// weftServices is what a World calls.
type weftServices struct {
	// begin is for thread 1, and starts a run in which thread 2 calls main.
	begin func(seed uint64, main func())
	// nextTimer returns when that is due, or 0. fire is for thread 1, and fires those that are due.
	nextTimer func() int64
	fire      func()
	// aside calls fn as weft's own code, and gives it the calling thread, or 0.
	aside func(fn func(thread uint64))

	// The rest are for when a run is over.

	// states returns that of each thread, from thread 1.
	states func() []weftState
	// forget takes a thread out of Go's queues, and returns the channels or locks that it was waiting for.
	forget func(thread uint64) []unsafe.Pointer
	// end forgets the threads and timers.
	end func()
	// outsiders reports whether the program has goroutines other than its main one.
	outsiders func() bool
	// links reports whether the program has a function whose name has some prefix.
	links func(prefix string) bool
}

// A weftState is what has become of a thread.
type weftState uint8

const (
	weftEnded    weftState = iota
	weftRunnable           // or waiting for a timer
	weftLocking
	weftWaiting
)
