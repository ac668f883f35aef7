package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// A TicketLock is a spin lock that serves its waiters in the order they came. Each takes a number with
// fetch-and-add, and spins until that number is served. The lock stands still while the next in line is not
// running, so a waiter that has spun for a while yields its CPU, unless it is masked. It has no owner.
//
//	next - serving  meaning
//	0               free
//	n               held by ticket number serving, with n-1 waiting
type TicketLock struct {
	next    atomic.Uint64
	serving atomic.Uint64
}

// Lock acquires l, spinning until it is the caller's turn.
func (l *TicketLock) Lock() {
	wait.Step("TicketLock.Lock", l)
	ticket := l.next.Add(1) - 1
	var spinner wait.Spinner
	for l.served("TicketLock.Lock") != ticket {
		spinner.SpinInLine()
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits.
func (l *TicketLock) TryLock() bool {
	ticket := l.served("TicketLock.TryLock")
	wait.Step("TicketLock.TryLock", l)
	return l.next.CompareAndSwap(ticket, ticket+1)
}

// Unlock serves the next ticket. It never waits. It panics if l is free.
func (l *TicketLock) Unlock() {
	// Only the holder changes serving, and others only raise next, so this is one step.
	ticket := l.served("TicketLock.Unlock")
	if l.next.Load() == ticket {
		panic(notLocked("TicketLock"))
	}
	l.serving.Store(ticket + 1)
}

func (l *TicketLock) served(operation string) uint64 {
	wait.Step(operation, l)
	return l.serving.Load()
}
