package gort

import (
	"errors"
	"slices"
)

// When C calls back into Go, the C frames stay on the OS thread's own stack, and the end of a callback returns into
// whichever frames are innermost there. So the stacks that are inside callbacks must leave them in the reverse of
// the order in which they came, and on the same OS thread.
//
// A thread inside a callback has its carrier to itself (see Line.Bound). A coroutine may suspend inside one, which
// parks its C frames, if only parked frames lie beneath them. It cannot go on until its frames are innermost again.
//
//	innermost   the running coroutine's own    Callbacks() - len(parked) - floor of them
//	            its resumers'                  floor
//	outermost   parked                         len(parked)

// parked lists, for the m of each OS thread, the coroutine that each parked callback belongs to, outermost first.
var parked = struct {
	lock Lock
	on   map[uintptr][]*Control
}{on: map[uintptr][]*Control{}}

// isParked is the floor of a coroutine that is suspended inside a callback.
const isParked = -1

//go:norace
func currentM() uintptr { return load(getg() + GM) }

// Callbacks returns how many calls of C on the caller's OS thread are waiting for a callback to return. Everything in
// this file needs a Section. An answer other than 0 means that the caller cannot change OS thread.
func Callbacks() int {
	procPin()
	defer procUnpin()
	return int(load32(currentM() + MCgoCalls))
}

// liveCallbacks counts those that are not parked.
func liveCallbacks() int {
	n := Callbacks()
	if n == 0 {
		return 0
	}
	parked.lock.Lock()
	defer parked.lock.Unlock()
	return n - len(parked.on[currentM()])
}

// InCallback reports whether the running coroutine c, or one that it has resumed, is inside a callback.
func (c *Control) InCallback() bool { return liveCallbacks() > int(c.floor) }

// ParkCallbacks is for a coroutine that is about to suspend.
func (c *Control) ParkCallbacks() error {
	own, m := liveCallbacks()-int(c.floor), currentM()
	if own <= 0 {
		c.floor = 0 // as a Resume that takes the fast path will find it
		return nil
	}
	if c.floor > 0 || load8(m+off.mExtra) != 0 { // an extra m is an OS thread that C made, and called Go on
		return errors.New("inside a callback from C, while its resumer is inside one too, which would then return into the wrong C frames")
	}
	parked.lock.Lock()
	defer parked.lock.Unlock()
	parked.on[m] = append(parked.on[m], slices.Repeat([]*Control{c}, own)...)
	c.floor = isParked
	return nil
}

// UnparkCallbacks is for the caller that is about to resume c.
func (c *Control) UnparkCallbacks() error {
	if c.floor != isParked {
		c.floor = int32(liveCallbacks())
		return nil
	}
	n, m := Callbacks(), currentM()
	parked.lock.Lock()
	defer parked.lock.Unlock()
	owners := parked.on[m]
	first := slices.Index(owners, c)
	switch {
	case n == 0 || first < 0:
		return errors.New("of a coroutine that is suspended inside a callback from C on another OS thread")
	case n > len(owners) || owners[n-1] != c:
		return errors.New("of a coroutine that is suspended inside a callback from C, beneath a later callback that must return first")
	}
	keepParked(m, first)
	c.floor = 0
	return nil
}

// keepParked cuts m's list down to n entries. The lock is held.
func keepParked(m uintptr, n int) {
	if owners := parked.on[m]; n == 0 {
		delete(parked.on, m)
	} else {
		parked.on[m] = slices.Delete(owners, n, len(owners))
	}
}

// AbandonCallbacks forgets the C frames of all but the outermost keep callbacks, as a panic through them would.
// Their threads have been dropped or have ended. A coroutine that is suspended in one ends too.
func AbandonCallbacks(keep int) {
	n, m := Callbacks(), currentM()
	if n <= keep {
		return
	}
	parked.lock.Lock()
	if owners := parked.on[m]; len(owners) > keep {
		for _, c := range slices.Compact(owners[keep:]) {
			if c.Phase == Suspended { // or else its thread was stopped just short of that, and takes it along
				dropCoroutine(&c.Context)
			}
		}
		keepParked(m, keep)
	}
	parked.lock.Unlock()
	for range n - keep {
		unwindm(new(true))
	}
}

// Parked reports whether c has parked C frames.
func (c *Control) Parked() bool { return c.floor == isParked }
