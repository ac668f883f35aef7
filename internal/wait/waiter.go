package wait

import (
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/tick"
)

// A Waiter is a place in a Queue. It is never on a stack, because stacks move.
type Waiter struct {
	next, prev *Waiter
	queue      *Queue // nil once it has been taken out
	outcome    atomic.Uint32
	Waits      uint32 // counts its waits
	Kind       Kind
	Bounded    bool // a limit may end this wait
	role       role
	Simulated  bool // it is a thread in virtual time

	// Flag and N are for the primitive's own use.
	Flag bool
	N    int64

	standing *standing      // nil unless it has a Rank
	Token    uint64         // stands for the waiter in a lock word
	Holder   *atomic.Uint64 // for a wait that only a lock's holder can end, the lock word
	Duty     Duty           // set while other waiters depend on what this one does
	cells    *cell
}

// A Duty is what a waiter owes to those queued with it: to look, when it leaves, whether any of them can go ahead.
type Duty interface {
	// Discharge does that for a waiter that has been dropped, or has changed its place. No lock may be held.
	Discharge(s tick.Section)
}

// A role says what a Waiter is part of.
type role uint8

const (
	inThread role = iota
	inSleeper
	inRelay
	inSelect
)

// The outcomes of a bounded wait.
const (
	pending = iota
	granted
	expired
)

// A Thread is the start of a thread's control block, which package core defines.
type Thread struct {
	tick.Control
	Waiter
	relay *Relay // the innermost of those that hold a place for it
}

// ThreadOf returns the thread that c belongs to, or nil.
//
//go:norace
//go:nocheckptr
func ThreadOf(c *tick.Control) *Thread {
	if c == nil || !c.Thread {
		return nil
	}
	return (*Thread)(unsafe.Pointer(c))
}

// thread is valid for a Waiter whose role is inThread.
//
//go:nocheckptr
func (w *Waiter) thread() *Thread {
	return (*Thread)(unsafe.Add(unsafe.Pointer(w), -int(unsafe.Offsetof(Thread{}.Waiter))))
}

// Self returns the caller's Waiter, ready for a wait of the given kind. Call Done after the last use.
func Self(s tick.Section, kind Kind) *Waiter {
	return self(s.Control, kind, newSleeper)
}

// self takes newSleeper as a parameter for the inliner's sake; see gort.Rarely.
func self(c *tick.Control, kind Kind, newSleeper func() *Waiter) (w *Waiter) {
	if t := ThreadOf(c); t != nil {
		w = &t.Waiter
	} else {
		w = newSleeper()
	}
	w.Kind = kind
	return w
}

// Done ends the use that Self began.
func (w *Waiter) Done() {
	if w.role == inSleeper {
		w.sleeper().free()
	}
}

// Wake resumes a waiter that Pop or Claim settled. Call it once, with the queue unlocked, and do not
// touch w afterwards. A nil w is ignored.
func (w *Waiter) Wake(s tick.Section) {
	switch {
	case w == nil:
	case w.role == inThread:
		scheduler.Ready(s.Control, w.thread())
	case w.role == inSleeper:
		w.sleeper().wake()
	case w.role == inSelect:
		w.asPlace().wake(s)
	default:
		w.asRelay().wake(s)
	}
}

// BeginSleep prepares a wait that is in no queue, and that only its limit ends.
func (w *Waiter) BeginSleep() {
	w.Kind, w.Bounded = Sleep, true
	w.Waits++
}

// Expire settles a bounded wait as having reached its limit. If it reports true the caller must wake w. Nothing competes
// with the timer to end a sleep.
func (w *Waiter) Expire() bool { return w.Kind == Sleep || w.outcome.CompareAndSwap(pending, expired) }

// settle is Expire's rival: it settles a bounded wait as granted.
func (w *Waiter) settle() bool {
	if w.role == inSelect {
		return w.asPlace().settle()
	}
	return w.outcome.CompareAndSwap(pending, granted)
}

// Queue returns the queue that w is in, or nil. Without that queue's lock it may be out of date.
func (w *Waiter) Queue() *Queue { return w.queue }
