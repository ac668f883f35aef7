package gort

import "unsafe"

// eachResumer visits the coroutines that are part-way through a Resume on the stack suspended in c: the one that
// owns that stack, then the one that resumed it, and so on, up to but not including last. Each holds the stack
// of the next.
//
//go:norace
//go:nocheckptr
func (c *Context) eachResumer(last uintptr, visit func(coroutine *Context)) {
	for next := load(c.hi - (-TopCoroutine)); next != 0 && next != last; {
		coroutine := (*Context)(pointer(next))
		next = load(coroutine.hi - (-TopCoroutine))
		visit(coroutine)
	}
}

// runningCoroutine is for a masked caller on a weft stack.
//
//go:norace
func runningCoroutine() uintptr { return load(load(getg()+GStackHi) - (-TopCoroutine)) }

// DropCoroutines ends the coroutines that the thread suspended in c is inside, without running them.
//
//go:norace
func (c *Context) DropCoroutines() { c.eachResumer(0, dropCoroutine) }

// DropNested is DropCoroutines for a handler, and the stack that it interrupted.
//
//go:norace
func (c *Context) DropNested() { c.eachResumer(runningCoroutine(), dropCoroutine) }

//go:norace
func dropCoroutine(coroutine *Context) {
	coroutine.FreeStack()
	coroutine.Phase = Finished
}

// Rejoin is for a masked handler that is about to return to the stack that it interrupted, which is in c.
// If the handler was suspended, it may have been resumed under another Control, which that stack must obey too, and
// inside other callbacks. None of the interrupted coroutines is in one of its own.
//
//go:norace
func (c *Context) Rejoin(control *Control) {
	obey := func(holder *Context) { store(holder.hi-(-TopControl), uintptr(unsafe.Pointer(control))) }
	obey(c)
	c.eachResumer(runningCoroutine(), obey)
	c.eachResumer(runningCoroutine(), rebase)
}

// RebaseCoroutines is for a thread, suspended in c and in no callback of its own, that is about to go on among other
// threads' callbacks.
//
//go:norace
func (c *Context) RebaseCoroutines() { c.eachResumer(0, rebase) }

//go:norace
//go:nocheckptr
func rebase(coroutine *Context) {
	(*Control)(unsafe.Pointer(coroutine)).floor = int32(liveCallbacks()) // a coroutine's Context starts its Control
}

// InInnerCoroutine reports whether the caller, which c masks, is in a coroutine that c has resumed.
//
//go:norace
func (c *Control) InInnerCoroutine() bool { return runningCoroutine() != uintptr(unsafe.Pointer(c)) }
