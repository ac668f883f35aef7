package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/wait"
)

// A YieldLock is a spin lock whose waiter yields its CPU after every few attempts. So a holder that has lost
// its own CPU gets one back without the waiters using up their time slices first, and even if there are no
// time slices. The waiters stay runnable. It is not fair, and has no owner.
//
//	word  meaning  a waiter
//	0     free     swaps it for 1
//	1     held     spins, and then yields
type YieldLock struct {
	word atomic.Uint32
}

const spinsPerYield = 16

// Lock acquires l, spinning and yielding until it is free.
func (l *YieldLock) Lock() {
	var spinner wait.Spinner
	for spins := 1; !l.attempt("YieldLock.Lock"); spins++ {
		// It spins again after each yield. A yield takes no simulated time, so yields alone would stop that clock.
		spinner.Spin(1)
		if spins%spinsPerYield == 0 {
			wait.Yield()
		}
	}
}

// TryLock acquires l if it is free, and reports whether it did. It never waits.
func (l *YieldLock) TryLock() bool { return l.attempt("YieldLock.TryLock") }

func (l *YieldLock) attempt(operation string) bool {
	wait.Step(operation, l)
	return l.word.CompareAndSwap(free, held)
}

// Unlock releases l. It never waits. It panics if l is free.
func (l *YieldLock) Unlock() {
	wait.Step("YieldLock.Unlock", l)
	if !l.word.CompareAndSwap(held, free) {
		panic(notLocked("YieldLock"))
	}
}
