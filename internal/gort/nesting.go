package gort

// A thread can resume a coroutine, which can resume another. Each Resume exchanges stacks, so the stacks form a chain:
// the top of a stack names the coroutine that owns it, and that coroutine's Context holds the stack of its resumer.
//
//	innermost stack --top--> coroutine B --holds--> A's stack --top--> coroutine A --holds--> the thread's stack
//
// When the thread is switched out, or a timer.Ticker's handler interrupts A, the innermost stack is saved in some
// Context. The functions here walk the chain from there.

// eachResumed visits the coroutines in the chain that starts with the stack suspended in c, innermost first, up to but
// not including the one at the address last.
//
//go:norace
//go:nocheckptr
func (c *Context) eachResumed(last uintptr, visit func(coroutine *Context)) {
	for next := c.owner(); next != 0 && next != last; {
		coroutine := (*Context)(pointer(next)) // the registry keeps it alive
		next = coroutine.owner()
		visit(coroutine)
	}
}

// owner returns the address of the coroutine that owns the stack in c, or 0.
//
//go:norace
func (c *Context) owner() uintptr {
	c.hold()
	defer release()
	return load(c.hi - (-TopCoroutine))
}

// obey gives the stack in c another controller.
//
//go:norace
func (c *Context) obey(controller *Context) {
	c.hold()
	defer release()
	store(c.hi-(-TopControl), controller.address())
}

// runningCoroutine returns the address of the coroutine that owns the caller's stack, or 0. The caller is masked, and
// on a weft stack.
//
//go:norace
func runningCoroutine() uintptr { return load(load(getg()+GStackHi) - (-TopCoroutine)) }

// InInnerCoroutine reports whether the caller, whose controller is the coroutine c, is in another that c has resumed.
//
//go:norace
func (c *Context) InInnerCoroutine() bool { return runningCoroutine() != c.address() }

// DropCoroutines ends the coroutines that the thread suspended in c is inside, without running them.
//
//go:norace
func (c *Context) DropCoroutines() { c.eachResumed(0, dropCoroutine) }

// DropNested is DropCoroutines for a ticker's handler, where c holds the stack that it interrupted. It spares the
// coroutine that the handler runs as a part of.
//
//go:norace
func (c *Context) DropNested() { c.eachResumed(runningCoroutine(), dropCoroutine) }

//go:norace
func dropCoroutine(coroutine *Context) {
	coroutine.FreeStack()
	coroutine.Phase = Finished
}

// Rejoin is for a ticker's handler that is about to return to the stack that it interrupted, which is in c.
//
// The handler may have suspended its coroutine, and been resumed by someone else. So the interrupted stacks get the
// handler's present controller, and their coroutines are told which callbacks from C now lie beneath them. None of them
// is inside a callback of its own, since no handler is called there.
//
//go:norace
func (c *Context) Rejoin(controller *Context) {
	c.obey(controller)
	c.eachResumed(runningCoroutine(), func(holder *Context) { holder.obey(controller) })
	c.eachResumed(runningCoroutine(), rebase)
}

// RebaseCoroutines tells the coroutines that a thread is inside which callbacks from C now lie beneath them. The thread
// is suspended in c, is in no callback of its own, and is about to go on where other threads are in theirs.
//
//go:norace
func (c *Context) RebaseCoroutines() { c.eachResumed(0, rebase) }

//go:norace
func rebase(coroutine *Context) { coroutine.floor = int32(liveCallbacks()) }
