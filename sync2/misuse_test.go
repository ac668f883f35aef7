package sync2_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

// assertPanics checks that f panics with the cause, and leaves the caller unmasked.
func assertPanics(t *testing.T, cause string, f func()) {
	t.Helper()
	defer func() {
		t.Helper()
		message, _ := recover().(string)
		assert.Contains(t, message, cause)
		assert.False(t, timer.Masked())
	}()
	f()
}

// everywhere calls f on a goroutine and then in a thread.
func everywhere(t *testing.T, f func()) {
	t.Helper()
	f()
	rig.Run(t, oneCPU, f)
}

func TestUnlockOfAFreeLockPanicsAndLeavesItFree(t *testing.T) {
	eachLock(t, anyLock, func(t *testing.T, k lockKind) {
		l := k.new()
		everywhere(t, func() {
			assertPanics(t, "that is not locked", l.Unlock)
			require.True(t, l.TryLock())
			l.Unlock()
		})
	})
}

func TestCondWaitWithoutTheLockPanicsAndLeavesNoWaiter(t *testing.T) {
	eachLock(t, sync2Lock, func(t *testing.T, k lockKind) {
		cond := sync2.NewCond(k.new())
		everywhere(t, func() {
			assertPanics(t, k.name+" that is not locked", cond.Wait)
			assert.Zero(t, cond.Queued())
		})
	})
	assertPanics(t, "not locked for reading", sync2.NewCond(new(sync2.RWMutex).RLocker()).Wait)
}

func TestOnlyTheHolderMayUseAThreadsLock(t *testing.T) {
	eachLock(t, parks, func(t *testing.T, k lockKind) {
		l := k.new()
		meddle := func() {
			assertPanics(t, k.name+" that another thread holds", l.Unlock)
			assertPanics(t, k.name+" that another thread holds", sync2.NewCond(l).Wait)
			assert.False(t, l.TryLock())
		}
		rig.Run(t, oneCPU, func() {
			l.Lock()
			defer l.Unlock()
			require.NoError(t, uthread.Go(meddle).Join())
			crew{kind: goroutines}.play(t, meddle)
		})
	})
}

func TestRelockingPanicsAndLeavesTheLockHeld(t *testing.T) {
	eachLock(t, parks, func(t *testing.T, k lockKind) {
		rig.Run(t, oneCPU, func() {
			l := k.new().(timedLocker)
			l.Lock()
			defer l.Unlock()
			assertPanics(t, k.name+" that this thread already holds", l.Lock)
			assertPanics(t, k.name+" that this thread already holds", func() { l.LockTimeout(time.Hour) })
		})
	})
}

func TestMisusePanicsWithTheCause(t *testing.T) {
	closed := sync2.NewChan[int](1)
	closed.Close()
	for cause, misuse := range map[string]func(){
		"RUnlock of a RWMutex that is not locked for reading": func() { heldElsewhere(new(sync2.RWMutex)).RUnlock() },
		"Unlock of a RWMutex that is not locked":              func() { m := new(sync2.RWMutex); m.RLock(); defer m.Unlock() },
		"negative WaitGroup":                                  new(sync2.WaitGroup).Done,
		"WaitGroup count overflows":                           func() { g := new(sync2.WaitGroup); g.Add(1); g.Add(math.MaxInt) },
		"WaitGroup.Go with a nil function":                    func() { new(sync2.WaitGroup).Go(nil) },
		"Once.Do with a nil function":                         func() { new(sync2.Once).Do(nil) },
		"NewSemaphore with a negative":                        func() { sync2.NewSemaphore(-1) },
		"Acquire with a negative":                             func() { new(sync2.Semaphore).Acquire(-1) },
		"Release with a negative":                             func() { new(sync2.Semaphore).Release(-1) },
		"Release overflows":                                   func() { sync2.NewSemaphore(1).Release(math.MaxInt) },
		"fewer than one party":                                func() { sync2.NewBarrier(0) },
		"use NewBarrier":                                      func() { new(sync2.Barrier).Wait() },
		"nil Locker":                                          func() { sync2.NewCond(nil) },
		"use NewCond":                                         new(sync2.Cond).Wait,
		"negative capacity":                                   func() { sync2.NewChan[int](-1) },
		"Send on a closed Chan":                               func() { closed.Send(1) },
		"Close of a closed Chan":                              closed.Close,
	} {
		t.Run(cause, func(t *testing.T) { everywhere(t, func() { assertPanics(t, cause, misuse) }) })
	}
}

func TestThreadThatWouldWaitForItselfPanics(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		var m sync2.RWMutex
		m.Lock()
		defer m.Unlock()
		assertPanics(t, "RLock of a RWMutex that this thread holds for writing", m.RLock)

		var once sync2.Once
		once.Do(func() { assertPanics(t, "Once.Do from inside", func() { once.Do(func() {}) }) })
	})
}

func TestVetCatchesACopy(t *testing.T) {
	out, err := rig.Go(t, "vet", "-copylocks", "./testdata/copied").CombinedOutput()
	require.Error(t, err)
	names := []string{"Cond", "Semaphore", "WaitGroup", "Barrier", "Once", "Chan"}
	for _, k := range lockKinds {
		if k.traits&sync2Lock != 0 {
			names = append(names, k.name)
		}
	}
	for _, name := range names {
		assert.Contains(t, string(out), "copy"+name+" passes lock by value")
	}
}
