package futex

import (
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type tryLocker interface {
	sync.Locker
	TryLock() bool
}

// A lockCase is a lock and the futex that its waiters sleep on.
type lockCase struct {
	tryLocker
	word  *atomic.Uint32
	scope scope
}

func eachLock(t *testing.T, test func(*testing.T, lockCase)) {
	var (
		m Mutex
		c CountingMutex
		p TwoPhaseMutex
		s SharedMutex
	)
	t.Run("Mutex", func(t *testing.T) { test(t, lockCase{&m, &m.word, private}) })
	t.Run("CountingMutex", func(t *testing.T) { test(t, lockCase{&c, &c.word, private}) })
	t.Run("TwoPhaseMutex", func(t *testing.T) { test(t, lockCase{&p, &p.mu.word, private}) })
	t.Run("SharedMutex", func(t *testing.T) { test(t, lockCase{&s, &s.mu.word, shared}) })
}

// increment adds 1 to *n under l, rounds times. Now and then it yields between the load and the
// store, so that a lock that does not exclude loses updates even on one core.
func increment(l tryLocker, n *uint64, rounds int) {
	for i := range rounds {
		if i%3 != 0 || !l.TryLock() {
			l.Lock()
		}
		v := *n
		if i%16 == 0 {
			runtime.Gosched()
		}
		*n = v + 1
		l.Unlock()
	}
}

func TestMutualExclusion(t *testing.T) {
	eachLock(t, func(t *testing.T, l lockCase) {
		const workers, rounds = 6, 2000
		var n uint64
		var wg sync.WaitGroup
		for range workers {
			wg.Go(func() { increment(l, &n, rounds) })
		}
		await(t, start(wg.Wait))
		assert.EqualValues(t, workers*rounds, n)
		assert.Zero(t, l.word.Load(), "the word of an idle lock")
	})
}

func TestTryLockTakesOnlyAFreeLock(t *testing.T) {
	eachLock(t, func(t *testing.T, l lockCase) {
		require.True(t, l.TryLock())
		assert.False(t, l.TryLock())
		l.Unlock()
		assert.True(t, l.TryLock())
	})
}

func TestEveryWaiterSleepsAndIsWoken(t *testing.T) {
	eachLock(t, func(t *testing.T, l lockCase) {
		const waiters = 4
		var n uint64
		var wg sync.WaitGroup
		l.Lock()
		for range waiters {
			wg.Go(func() { increment(l, &n, 1) })
		}
		awaitSleepers(t, l.word, l.scope, waiters)
		assert.False(t, l.TryLock())
		l.Unlock()
		await(t, start(wg.Wait))
		assert.EqualValues(t, waiters, n)
	})
}

// A decoy sleeps on the word without the lock's knowledge. A wake call would rouse it, and a wait call
// would have nobody to end it.
func TestUncontendedLockMakesNoSystemCall(t *testing.T) {
	eachLock(t, func(t *testing.T, l lockCase) {
		join := sleepOn(t, l.word, l.scope, 1)
		await(t, start(func() { increment(l, new(uint64), 100) }))
		awaitSleepers(t, l.word, l.scope, 1)
		woken, err := wake(l.word, 1, l.scope)
		require.NoError(t, err)
		assert.Equal(t, 1, woken)
		join()
	})
}

func TestUnlockOfAFreeLockPanicsAndLeavesItFree(t *testing.T) {
	eachLock(t, func(t *testing.T, l lockCase) {
		assert.PanicsWithValue(t, "futex: Unlock of a mutex that is not locked", l.Unlock)
		assert.Zero(t, l.word.Load())
	})
}

func TestCountingMutexCountsItsWaiters(t *testing.T) {
	var m CountingMutex
	m.Lock()
	var acquired []<-chan bool
	for n := 1; n <= 3; n++ {
		acquired = append(acquired, start(func() { m.Lock(); defer m.Unlock() }))
		awaitSleepers(t, &m.word, private, n)
		assert.Equal(t, lockBit|uint32(n), m.word.Load())
	}
	m.Unlock()
	for _, done := range acquired {
		await(t, done)
	}
	assert.Zero(t, m.word.Load())
}

func TestSpinnerTakesTheLockWithoutMarkingIt(t *testing.T) {
	var m TwoPhaseMutex
	m.Lock()
	pauses := 0
	await(t, start(func() {
		m.lockSlow(func(int) {
			if pauses++; pauses == 3 {
				assert.EqualValues(t, locked, m.mu.word.Load())
				m.Unlock()
			}
		})
	}))
	assert.Equal(t, 3, pauses)
	assert.EqualValues(t, locked, m.mu.word.Load())
}

func TestVetCatchesACopiedLock(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "vet", "-copylocks", "./testdata/copied").CombinedOutput()
	require.Error(t, err)
	for _, name := range []string{"mutex", "counting", "twoPhase", "shared", "cond"} {
		assert.Contains(t, string(out), name+" passes lock by value")
	}
}
