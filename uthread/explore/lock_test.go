package explore_test

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// A homeworkLock is a test-and-set lock with the named fault.
type homeworkLock struct {
	fault  string
	held   explore.Cell[bool]
	waiter explore.Cell[*uthread.Thread]
	unseen atomic.Bool
}

func (l *homeworkLock) Lock() {
	for !l.acquire() {
		if l.fault == "lost wake-up" && l.waiter.CompareAndSwap(nil, uthread.Self()) {
			uthread.Park()
		}
		uthread.Yield()
	}
}

func (l *homeworkLock) acquire() bool {
	switch l.fault {
	case "atomics":
		return !l.unseen.Swap(true)
	case "test, then set":
		if l.held.Load() {
			return false
		}
		l.held.Store(true)
		return true
	}
	return !l.held.Swap(true)
}

func (l *homeworkLock) TryLock() bool {
	if l.fault == "patient TryLock" {
		l.Lock()
		return true
	}
	return l.fault == "bold TryLock" || l.fault != "shy TryLock" && l.acquire()
}

func (l *homeworkLock) Unlock() {
	l.held.Store(l.fault == "never unlocks")
	if t := l.waiter.Swap(nil); t != nil {
		t.Unpark()
	}
}

func TestLockProgramFindsEachFault(t *testing.T) {
	for fault, message := range map[string]string{
		"test, then set":  "two threads hold the lock",
		"bold TryLock":    "two threads hold the lock",
		"patient TryLock": "livelock",
		"shy TryLock":     "TryLock failed",
		"lost wake-up":    "deadlock",
		"never unlocks":   "livelock",
		"atomics":         "cannot see inside Lock",
	} {
		program := explore.LockProgram(func() sync.Locker { return &homeworkLock{fault: fault} })
		failure := explore.Search(explore.Options{MaxSteps: 500}, program)
		require.NotNil(t, failure, fault)
		assert.ErrorContains(t, failure.Err, message, fault)
	}
}

func TestCheckLockPassesSoundLocks(t *testing.T) {
	for _, newLock := range append(locks, func() tryLocker { return new(homeworkLock) }) {
		assert.Equal(t, 300, explore.CheckLock(t, explore.Options{Runs: 300}, func() sync.Locker { return newLock() }).Runs)
	}
}
