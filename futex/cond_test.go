package futex

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// waiter calls wait on a new goroutine that holds c's mutex, and returns once wait has released it.
func waiter(c *Cond, wait func() bool) <-chan bool {
	c.m.Lock()
	result := spawn(func() bool {
		defer c.m.Unlock()
		return wait()
	})
	c.m.Lock()
	defer c.m.Unlock()
	return result
}

func untimedWaiter(c *Cond) <-chan bool {
	return waiter(c, func() bool { c.Wait(); return true })
}

func timedWaiter(c *Cond, d time.Duration) <-chan bool {
	return waiter(c, func() bool { return c.WaitTimeout(d) })
}

func TestNoSignalIsLost(t *testing.T) {
	for name, notify := range map[string]func(*Cond){
		"Signal, then Unlock":    func(c *Cond) { c.Signal(); c.m.Unlock() },
		"Unlock, then Signal":    func(c *Cond) { c.m.Unlock(); c.Signal() },
		"Broadcast, then Unlock": func(c *Cond) { c.Broadcast(); c.m.Unlock() },
		"Unlock, then Broadcast": func(c *Cond) { c.m.Unlock(); c.Broadcast() },
	} {
		t.Run(name, func(t *testing.T) {
			// Two players take turns, so one lost signal stops both.
			const rounds = 500
			c := NewCond(new(Mutex))
			turn := 0
			var wg sync.WaitGroup
			for player := range 2 {
				wg.Go(func() {
					for range rounds {
						c.m.Lock()
						for turn%2 != player {
							c.Wait()
						}
						turn++
						notify(c)
					}
				})
			}
			await(t, start(wg.Wait))
			assert.Equal(t, 2*rounds, turn)
		})
	}
}

func TestSignalBetweenUnlockAndSleepIsKept(t *testing.T) {
	for _, notify := range []func(*Cond){(*Cond).Signal, (*Cond).Broadcast} {
		c := NewCond(new(Mutex))
		c.m.Lock()
		seq, _ := c.enter()
		notify(c)
		assert.NoError(t, WaitTimeout(&c.seq, seq, 0), "the waiter would have slept")
	}
}

func TestSignalIsNotStolen(t *testing.T) {
	c := NewCond(new(Mutex))
	for range 100 {
		first := untimedWaiter(c)
		c.m.Lock()
		c.Signal()
		require.False(t, c.WaitTimeout(50*time.Microsecond), "a later waiter took the signal")
		c.m.Unlock()
		await(t, first)
	}
}

func TestSignalLeavesTheOtherSleepersAsleep(t *testing.T) {
	c := NewCond(new(Mutex))
	all := []<-chan bool{untimedWaiter(c), untimedWaiter(c), untimedWaiter(c)}
	awaitSleepers(t, &c.seq, private, 3)
	for left := 2; left >= 0; left-- {
		c.Signal()
		assert.Equal(t, left, sleepers(t, &c.seq, private))
	}
	for _, w := range all {
		await(t, w)
	}
}

func TestSignalToNobodyIsForgottenWithoutASystemCall(t *testing.T) {
	c := NewCond(new(Mutex))
	c.m.Lock()
	require.False(t, c.WaitTimeout(0))

	joinDecoy := sleepOn(t, &c.seq, private, 1)
	c.Signal()
	c.Broadcast()
	assert.False(t, c.WaitTimeout(time.Millisecond))
	assert.False(t, c.m.TryLock(), "WaitTimeout returned without the mutex")
	awaitSleepers(t, &c.seq, private, 1)
	mustWake(t, &c.seq, 1)
	joinDecoy()
}

func TestTimeoutDoesNotSwallowASignal(t *testing.T) {
	c := NewCond(new(Mutex))
	for i := range 300 {
		timed := timedWaiter(c, 200*time.Microsecond)
		patient := untimedWaiter(c)
		spinFor(time.Duration(i) * time.Microsecond)
		c.Signal()
		if await(t, timed) {
			c.Signal() // the first may have gone to the timed waiter
		}
		await(t, patient)
	}
}

func TestSignalledWaiterSaysSoHoweverLateItGetsTheMutex(t *testing.T) {
	const d = 50 * time.Millisecond
	for name, notify := range map[string]func(*Cond){
		"Signal":    func(c *Cond) { c.Signal(); c.Signal() },
		"Broadcast": (*Cond).Broadcast,
	} {
		c := NewCond(new(Mutex))
		began := time.Now()
		a, b := timedWaiter(c, d), timedWaiter(c, d)
		until(t, "both sleep", func() bool { return sleepers(t, &c.seq, private) == 2 || time.Since(began) > d })
		c.m.Lock()
		notify(c)
		inTime := time.Since(began) < d
		until(t, "both want the mutex", func() bool { return c.waiters.Load() == 0 })
		c.m.Unlock()
		signalledA, signalledB := await(t, a), await(t, b)
		assert.False(t, inTime && (!signalledA || !signalledB), "%s came before the deadline, yet a waiter timed out", name)
	}
}

func TestBroadcastRequeues(t *testing.T) {
	const n = 6
	c := NewCond(new(Mutex))
	var all []<-chan bool
	for range n {
		all = append(all, untimedWaiter(c))
	}
	awaitSleepers(t, &c.seq, private, n)

	c.m.Lock()
	c.Broadcast()
	awaitSleepers(t, &c.m.word, private, n)
	assert.EqualValues(t, n-1, c.waiters.Load(), "all but one should reach the mutex's queue without running")
	c.m.Unlock()
	for _, w := range all {
		await(t, w)
	}
}

func TestBroadcastWithoutTheMutexReleasesEveryWaiter(t *testing.T) {
	c := NewCond(new(Mutex))
	all := []<-chan bool{untimedWaiter(c), timedWaiter(c, time.Hour), untimedWaiter(c), timedWaiter(c, time.Hour)}
	awaitSleepers(t, &c.seq, private, len(all))
	c.Broadcast()
	for _, w := range all {
		assert.True(t, await(t, w))
	}
}

func TestBroadcastOutlastsARacingSignal(t *testing.T) {
	c := NewCond(new(Mutex))
	for range 50 {
		all := []<-chan bool{untimedWaiter(c), untimedWaiter(c), untimedWaiter(c)}
		awaitSleepers(t, &c.seq, private, len(all))

		// The rival is the first half of many Signals: it advances the word and wakes nobody.
		before := c.seq.Load()
		rival := start(func() {
			for range 20000 {
				c.seq.Add(1)
			}
		})
		for c.seq.Load() == before {
			spinFor(1)
		}
		c.Broadcast()
		await(t, rival)
		for _, w := range all {
			await(t, w)
		}
	}
}

func TestCondMisusePanics(t *testing.T) {
	assert.PanicsWithValue(t, "futex: NewCond with a nil Mutex", func() { NewCond(nil) })
	assert.PanicsWithValue(t, "futex: Wait on a Cond that has no Mutex; make it with NewCond", new(Cond).Wait)

	const notLocked = "futex: Wait on a Cond whose Mutex is not locked"
	c := NewCond(new(Mutex))
	assert.PanicsWithValue(t, notLocked, c.Wait)
	assert.PanicsWithValue(t, notLocked, func() { c.WaitTimeout(time.Hour) })
	assert.Zero(t, c.waiters.Load())
}
