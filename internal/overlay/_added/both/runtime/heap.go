package runtime

// weftTimers has those that the host fires.
var weftTimers timers

// weftHeap returns the heap for t, given the one that Go would use.
func (t *timer) weftHeap(own *timers) *timers {
	if t.weftOwned {
		return &weftTimers
	}
	return own
}

// weftAdded follows maybeAdd, and throws out the stopped timers once they are a good part of the heap.
func (t *timer) weftAdded() {
	const few = 64
	if ts := &weftTimers; t.weftOwned && int(ts.zombies.Load()) > few+int(ts.len.Load())/4 {
		ts.lock()
		ts.adjust(0, true)
		ts.unlock()
	}
}
