package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// An MCSLock is Mellor-Crummey and Scott's queue lock. Its waiters are served in the order they came, and each
// spins on a node of its own, so an Unlock disturbs one cache and not all of them. Like those of a
// [TicketLock], they yield after a while. It has no owner.
//
// The textbook lock has its caller pass the same node to Lock and Unlock. Here a waiter whose turn has come
// moves to a node inside the lock, so it needs its own only during Lock.
//
//	tail     meaning
//	nil      free
//	&holder  held, and nobody waits
//	other    held, and that node is the last of a list that starts at holder.next
type MCSLock struct {
	tail   atomic.Pointer[mcsNode]
	holder mcsNode
}

type mcsNode struct {
	next    atomic.Pointer[mcsNode]
	waiting atomic.Bool
}

// A paddedNode shares its cache line with no other node.
type paddedNode struct {
	mcsNode
	_ [64]byte
}

// Lock acquires l, spinning until it is the caller's turn.
func (l *MCSLock) Lock() {
	wait.Step("MCSLock.Lock", l)
	if !l.tail.CompareAndSwap(nil, &l.holder) {
		l.lockSlow()
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits.
func (l *MCSLock) TryLock() bool {
	wait.Step("MCSLock.TryLock", l)
	return l.tail.CompareAndSwap(nil, &l.holder)
}

func (l *MCSLock) lockSlow() {
	// Others point to the node, so it cannot be on a stack, which may move. The caller's Waiter keeps one.
	s := tick.Enter()
	w := wait.Self(s, wait.QueueLock)
	node := &wait.Cell[paddedNode](w).mcsNode
	s.Leave()

	l.awaitTurn(node)
	l.moveIn(node)

	s = tick.Enter()
	w.Done()
	s.Leave()
}

// awaitTurn puts node at the end of the list, and returns when the caller has the lock.
func (l *MCSLock) awaitTurn(node *mcsNode) {
	node.next.Store(nil)
	node.waiting.Store(true)
	wait.Step("MCSLock.Lock", l)
	ahead := l.tail.Swap(node)
	if ahead == nil {
		return
	}
	wait.Step("MCSLock.Lock", l)
	ahead.next.Store(node)
	for spinner := (wait.Spinner{}); ; spinner.SpinInLine() {
		if wait.Step("MCSLock.Lock", l); !node.waiting.Load() {
			return
		}
	}
}

// moveIn puts l.holder in the place of node, to which nobody points afterwards.
func (l *MCSLock) moveIn(node *mcsNode) {
	l.holder.next.Store(nil) // before it is the tail, when a newcomer may link to it
	if next := l.leave("MCSLock.Lock", node, &l.holder); next != nil {
		l.holder.next.Store(next)
	}
}

// leave returns the node behind first. If there is none it sets the tail to last, and returns nil.
func (l *MCSLock) leave(operation string, first, last *mcsNode) *mcsNode {
	for spinner := (wait.Spinner{}); ; spinner.SpinInLine() {
		wait.Step(operation, l)
		if next := first.next.Load(); next != nil {
			return next
		}
		wait.Step(operation, l)
		if l.tail.CompareAndSwap(first, last) {
			return nil
		}
		// A newcomer has taken the tail, and is about to link itself to first.
	}
}

// Unlock passes l to the next waiter, and spins if that one is halfway into the list. It panics if l is free.
func (l *MCSLock) Unlock() {
	wait.Step("MCSLock.Unlock", l)
	if l.tail.Load() == nil {
		panic(notLocked("MCSLock"))
	}
	if next := l.leave("MCSLock.Unlock", &l.holder, nil); next != nil {
		wait.Step("MCSLock.Unlock", l)
		next.waiting.Store(false)
	}
}
