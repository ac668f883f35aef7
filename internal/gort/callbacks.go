package gort

import (
	"errors"
	"slices"
)

// When C calls back into Go, the C frames stay on the OS thread's own stack, and the end of a callback returns into
// whichever frames are innermost there. So the stacks that are inside callbacks must leave them in the reverse of
// the order in which they came, and on the same OS thread.
//
// A thread inside a callback has its carrier to itself (see Goroutine.Bound). A coroutine may suspend inside one, which
// shelves its C frames: they stay on the OS thread while its resumer goes on. That is allowed only if all the frames
// beneath them are shelved too, and the coroutine cannot go on until its frames are innermost again. So the callbacks on
// an OS thread are always in this order:
//
//	            whose they are                 how many
//	innermost   the running coroutine's own    the rest of Callbacks()
//	            its resumers'                  its Context's floor
//	outermost   suspended coroutines'          len(shelved.on[m])
//
// Everything in this file needs a tick.Section.

// shelved lists, for the m of each OS thread, the coroutine that each shelved callback belongs to, outermost first.
var shelved = struct {
	lock Lock
	on   map[uintptr][]*Context
}{on: map[uintptr][]*Context{}}

// isShelved is the floor of a coroutine that is suspended inside a callback.
const isShelved = -1

// Callbacks returns how many calls of C on the caller's OS thread are waiting for a callback to return.
// An answer other than 0 means that the caller cannot change OS thread.
func Callbacks() int {
	procPin()
	defer procUnpin()
	return int(load32(currentM() + MCgoCalls))
}

// liveCallbacks counts those that are not shelved.
func liveCallbacks() int {
	n := Callbacks()
	if n == 0 {
		return 0
	}
	shelved.lock.Lock()
	defer shelved.lock.Unlock()
	return n - len(shelved.on[currentM()])
}

// InCallback reports whether the running coroutine c, or one that it has resumed, is inside a callback.
func (c *Context) InCallback() bool { return liveCallbacks() > int(c.floor) }

// ShelveCallbacks is for the coroutine c, which is about to suspend. An error completes a sentence that starts with
// "Suspend".
func (c *Context) ShelveCallbacks() error {
	own, m := liveCallbacks()-int(c.floor), currentM()
	if own <= 0 {
		c.floor = 0 // the fast path of Resume is only taken outside any callback, and does not set it
		return nil
	}
	if c.floor > 0 || load8(m+off.mExtra) != 0 { // an extra m is an OS thread that C made, and called Go on
		return errors.New("inside a callback from C, while its resumer is inside one too, which would then return into the wrong C frames")
	}
	shelved.lock.Lock()
	defer shelved.lock.Unlock()
	shelved.on[m] = append(shelved.on[m], slices.Repeat([]*Context{c}, own)...)
	c.floor = isShelved
	return nil
}

// UnshelveCallbacks is for the caller that is about to resume c. An error completes a sentence that starts with
// "Resume" or "Close".
func (c *Context) UnshelveCallbacks() error {
	if c.floor != isShelved {
		c.floor = int32(liveCallbacks())
		return nil
	}
	n, m := Callbacks(), currentM()
	shelved.lock.Lock()
	defer shelved.lock.Unlock()
	owners := shelved.on[m]
	first := slices.Index(owners, c)
	switch {
	case n == 0 || first < 0:
		return errors.New("of a coroutine that is suspended inside a callback from C on another OS thread")
	case n > len(owners) || owners[n-1] != c:
		return errors.New("of a coroutine that is suspended inside a callback from C, beneath a later callback that must return first")
	}
	keepShelved(m, first)
	c.floor = 0
	return nil
}

// keepShelved cuts m's list down to n entries. The lock is held.
func keepShelved(m uintptr, n int) {
	if owners := shelved.on[m]; n == 0 {
		delete(shelved.on, m)
	} else {
		shelved.on[m] = slices.Delete(owners, n, len(owners))
	}
}

// AbandonCallbacks forgets the C frames of all but the outermost keep callbacks, as a panic through them would.
// Their threads have been dropped or have ended. A coroutine that is suspended in one ends too.
func AbandonCallbacks(keep int) {
	n, m := Callbacks(), currentM()
	if n <= keep {
		return
	}
	shelved.lock.Lock()
	if owners := shelved.on[m]; len(owners) > keep {
		for _, c := range slices.Compact(owners[keep:]) {
			if c.Phase == Suspended { // or else its thread was stopped just before the switch, and dropping that drops c
				dropCoroutine(c)
			}
		}
		keepShelved(m, keep)
	}
	shelved.lock.Unlock()
	for range n - keep {
		unwindm(new(true))
	}
}

// HasShelvedCallbacks reports whether c has shelved C frames.
func (c *Context) HasShelvedCallbacks() bool { return c.floor == isShelved }
