package core

import (
	"errors"
	"unsafe"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// The two waits that use a thread's own queue: others wait for its end, and it waits for its permit. These are for the
// program, and package uthread documents them.

// Join waits for t to end, or for limit, and reports whether the wait is over. Misuse gives true and an error.
func (t *Thread) Join(limit *wait.Limit) (over bool, err error) {
	wait.Step("Join", t)
	s := tick.Enter()
	t.waiters.Lock()
	switch over, err = true, t.joinMisuse(TCBOf(s.Control)); {
	case err != nil:
		t.waiters.Unlock()
	case t.State() == Dead:
		t.waiters.Unlock()
		err = t.result()
	default:
		w := wait.Self(s, wait.Join)
		t.waiters.Push(w)
		if over = t.waiters.Wait(w, limit); over {
			err = t.result()
		}
		w.Done()
	}
	s.Leave()
	return over, err
}

// Joiners returns the queue that t's end empties, for a select.
func (t *Thread) Joiners() *wait.Queue { return &t.waiters }

// Joinable reports whether the caller's Join would return at once. It is scheduler code, and needs no lock.
func (t *Thread) Joinable() bool { return t.State() == Dead || t.joinMisuse(Current()) != nil }

// joinMisuse says why self, which is nil for a goroutine, may not join t.
func (t *Thread) joinMisuse(self *TCB) error {
	switch {
	case t.Runtime == nil:
		return errors.New("uthread: Join of a Thread that was not made by Go")
	case self != nil && self.Thread == t:
		return errors.New("uthread: " + t.Label() + " tried to join itself")
	case t.flags&flagDetached != 0:
		return errors.New("uthread: Join of " + t.Label() + ", which is detached")
	}
	return nil
}

// result collects the outcome of a thread that is Dead.
func (t *Thread) result() error {
	t.AcquireEnd()
	err := t.Extra().err
	if err != nil {
		t.Runtime.Seen(err)
	}
	return err
}

// Err returns the error that t has ended with, if it has, without joining it.
func (t *Thread) Err() error {
	defer tick.Enter().Leave()
	t.waiters.Lock()
	defer t.waiters.Unlock()
	return t.Extra().err
}

// Detach makes any later Join of t an error.
func (t *Thread) Detach() {
	wait.Step("Detach", t)
	defer tick.Enter().Leave()
	t.waiters.Lock()
	t.flags |= flagDetached
	t.waiters.Unlock()
}

// Joining returns the thread that t waits for in Join, or nil. It is scheduler code.
func (t *TCB) Joining() *Thread {
	q := t.Queue()
	if q == nil {
		return nil
	}
	q.Lock()
	defer q.Unlock()
	if t.Queue() != q {
		return nil
	}
	return t.Joined()
}

// Joined is Joining for a thread that is in a queue, which is locked. Its Kind is then that of this wait, and in Join the
// queue is a field of a Thread.
//
//go:nocheckptr
func (t *TCB) Joined() *Thread {
	if t.Kind != wait.Join {
		return nil
	}
	return (*Thread)(unsafe.Add(unsafe.Pointer(t.Queue()), -int(unsafe.Offsetof(Thread{}.waiters))))
}

// AwaitPermit waits for Unpark, or for limit, and reports which.
//
//go:norace
func (t *TCB) AwaitPermit(limit *wait.Limit) (unparked bool) {
	thread := t.Thread
	wait.Step("Park", thread)
	t.EnterScheduler()
	thread.waiters.Lock()
	if unparked = thread.flags&flagPermit != 0; unparked {
		thread.flags &^= flagPermit
		thread.waiters.Unlock()
	} else {
		t.Kind = wait.Park
		thread.waiters.PushFront(&t.Waiter)
		unparked = thread.waiters.Wait(&t.Waiter, limit)
	}
	t.LeaveScheduler()
	if unparked {
		thread.acquireUnpark()
	}
	return unparked
}

// Unpark wakes t from AwaitPermit, or else leaves it a permit.
func (t *Thread) Unpark() {
	wait.Step("Unpark", t)
	t.releaseUnpark()
	s := tick.Enter()
	t.waiters.Lock()
	w := t.waiters.Front()
	if w == nil || w.Kind != wait.Park || !t.waiters.Claim(w) {
		w, t.flags = nil, t.flags|flagPermit
	}
	t.waiters.Unlock()
	w.Wake(s)
	s.Leave()
}
