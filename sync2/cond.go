package sync2

import (
	"context"
	"sync"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Cond is a condition variable with Mesa semantics: by the time a woken waiter has the lock again the
// condition may have changed, so wait in a loop. There are no spurious wake-ups. Waiters are woken in
// the order they came or, under a priority policy, highest first.
//
// It must not be copied after first use. A copy panics.
type Cond struct {
	// L is held while the condition is read or changed.
	L     sync.Locker
	queue wait.RankedQueue
	home  uintptr // its address at the first use; it is on no stack, so that does not change
}

// checkCopy panics if c is a copy. It comes before the queue's lock, which may have been copied while it was held.
//
//go:norace
func (c *Cond) checkCopy() {
	if c.home != uintptr(unsafe.Pointer(c)) {
		gort.Rarely((*Cond).settle, c)
	}
}

//go:norace
func (c *Cond) settle() {
	here := uintptr(unsafe.Pointer(c))
	if home := c.home; home != 0 && home != here {
		panic("sync2: a Cond was copied after its first use; pass a *Cond")
	}
	c.home = here
}

// NewCond returns a Cond whose lock is l, which may be any Locker.
func NewCond(l sync.Locker) *Cond {
	if l == nil {
		panic("sync2: NewCond with a nil Locker")
	}
	return &Cond{L: l}
}

// Wait unlocks c.L and blocks, as one step, and locks c.L again once it is signalled.
// Without the lock it fails as c.L.Unlock does: this package's locks panic.
func (c *Cond) Wait() { c.wait(nil) }

// WaitTimeout is Wait, but stops waiting for a signal after d. Either way it returns holding c.L.
// A waiter that reports false has not used up a signal.
func (c *Cond) WaitTimeout(d time.Duration) (signalled bool) { return wait.WithTimeout(d, c.wait) }

// WaitContext is WaitTimeout, but gives up with the context's error when ctx is done.
func (c *Cond) WaitContext(ctx context.Context) error { return wait.WithContext(ctx, c.wait) }

func (c *Cond) wait(limit *wait.Limit) (signalled bool) {
	wait.Step("Cond.Wait", c)
	c.checkCopy()
	m, ok := c.L.(*Mutex)
	if !ok {
		return c.waitWithLocker(limit)
	}
	self := wait.Token()
	if word := m.word.Load(); word != self {
		checkHolder(word, self, "Cond.Wait with", "Mutex")
	}
	race.Release(unsafe.Pointer(m))
	s := tick.Enter()

	// m is released after the Push, so a Signal that follows a change under m finds w in the queue.
	c.queue.Lock()
	w := wait.Self(s, wait.Cond)
	c.queue.Push(w)
	if !m.word.CompareAndSwap(self, 0) {
		m.release(s)
	}
	signalled = c.queue.Wait(w, limit)
	w.Done()
	s.Leave()
	if signalled {
		race.Acquire(unsafe.Pointer(c))
	}
	m.Lock()
	return signalled
}

// waitWithLocker is wait for a lock whose Unlock could do anything, even block.
func (c *Cond) waitWithLocker(limit *wait.Limit) (signalled bool) {
	if c.L == nil {
		panic("sync2: Wait on a Cond that has no Locker; use NewCond")
	}
	s := tick.Enter()
	c.queue.Lock()
	place := c.queue.PushRelay(s)
	c.queue.Unlock()
	s.Leave()

	unlocked := false
	defer func() {
		if !unlocked { // Unlock panicked
			s := tick.Enter()
			signalled := !place.Cancel(&c.queue.Queue)
			place.Done(s)
			s.Leave()
			if signalled {
				c.Signal() // it was meant for a real waiter
			}
		}
	}()
	c.L.Unlock()
	unlocked = true

	s = tick.Enter()
	signalled = place.Wait(s, &c.queue.Queue, limit)
	place.Done(s)
	s.Leave()
	if signalled {
		race.Acquire(unsafe.Pointer(c))
	}
	c.L.Lock()
	return signalled
}

// Signal wakes one waiter, if there is one. It never blocks, and the caller need not hold c.L.
func (c *Cond) Signal() {
	wait.Step("Cond.Signal", c)
	if c.checkCopy(); c.queue.SeemsEmpty() {
		return
	}
	race.Release(unsafe.Pointer(c))
	s := tick.Enter()
	c.queue.Lock()
	w := c.queue.PopBest()
	c.queue.Unlock()
	w.Wake(s)
	s.Leave()
}

// Broadcast wakes every waiter. It never blocks, and the caller need not hold c.L.
func (c *Cond) Broadcast() {
	wait.Step("Cond.Broadcast", c)
	if c.checkCopy(); c.queue.SeemsEmpty() {
		return
	}
	race.Release(unsafe.Pointer(c))
	s := tick.Enter()
	c.queue.Lock()
	all := c.queue.PopAll()
	c.queue.Unlock()
	all.Wake(s)
	s.Leave()
}
