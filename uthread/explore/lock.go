package explore

import (
	"fmt"
	"sync"
	"testing"

	"github.com/weft/weft/uthread"
)

// CheckLock is [Check] of [LockProgram].
func CheckLock(t testing.TB, opts Options, newLock func() sync.Locker) Result {
	t.Helper()
	program := LockProgram(newLock)
	return Check(t, opts, func(testing.TB) { program() })
}

// LockProgram returns a program that tests a lock of your own, for [Search] or [Replay]. Three threads take the lock, one of them twice.
// A run fails if two hold it at once, or if one is left waiting for ever. If the lock has a method TryLock() bool, that is tried too: it
// must not wait, and must take a lock that nobody wants.
//
// newLock is called for each run. The lock must keep its state in [Cell] variables, or guard it with weft's own operations: a search
// cannot see anything else. So a lock that makes no step fails, and does not pass unseen.
func LockProgram(newLock func() sync.Locker) func() {
	return func() {
		lock := newLock()
		before := stepsMade()
		lock.Lock()
		if before >= 0 && stepsMade() == before {
			panic("the search cannot see inside Lock; use explore.Cell in place of plain variables and package sync/atomic")
		}
		trier, tries := lock.(interface{ TryLock() bool })
		if tries {
			_ = uthread.Go(func() { // the search is told of a panic, and of a TryLock that waits
				if trier.TryLock() {
					panic("two threads hold the lock: TryLock took it from the main thread")
				}
			}).Join()
		}
		lock.Unlock()

		var holder Cell[*uthread.Thread]
		visit := func() {
			if other := holder.Swap(uthread.Self()); other != nil {
				panic(fmt.Sprintf("two threads hold the lock: this one, and %v", other))
			}
			holder.Store(nil)
			lock.Unlock()
		}
		take := func() {
			lock.Lock()
			visit()
		}
		others := []*uthread.Thread{uthread.Go(take), uthread.Go(func() {
			if tries && trier.TryLock() {
				visit()
			} else {
				take()
			}
		})}
		take()
		take()
		for _, t := range others {
			_ = t.Join() // the search has already been told of a panic
		}
		if tries && !trier.TryLock() {
			panic("TryLock failed, though nobody holds or wants the lock")
		} else if !tries {
			lock.Lock() // it must have been left free
		}
		lock.Unlock()
	}
}

// stepsMade returns how many the caller's run has had, or -1 outside a search.
//
//go:norace
func stepsMade() int {
	if r := current(); r != nil {
		return r.steps
	}
	return -1
}
