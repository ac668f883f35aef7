package sync2_test

import (
	"context"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

// eachCond runs a test on both of Cond's paths: with a Mutex, and with any other Locker.
func eachCond(t *testing.T, test func(*testing.T, crew, *sync2.Cond)) {
	t.Helper()
	for name, lock := range map[string]func() locker{"Mutex": zero[sync2.Mutex], "QueueLock": zero[sync2.QueueLock]} {
		t.Run(name, func(t *testing.T) {
			eachCrew(t, func(t *testing.T, c crew) { test(t, c, sync2.NewCond(lock())) })
		})
	}
}

// takeTurns has two players alternate, so one lost signal stops both.
func takeTurns(t *testing.T, c crew, cond *sync2.Cond, rounds int) {
	t.Helper()
	turn := 0
	c.run(t, 2, func(player int) {
		for i := range rounds {
			cond.L.Lock()
			if turn%2 != player {
				cond.Wait()
			}
			if turn%2 != player {
				t.Error("woken out of turn")
			}
			turn++
			if i%2 == 0 {
				cond.Signal()
			} else {
				cond.Broadcast()
			}
			cond.L.Unlock()
		}
	})
	assert.Equal(t, 2*rounds, turn)
}

func TestNoSignalIsLostAndNoneIsSpurious(t *testing.T) {
	eachCond(t, func(t *testing.T, c crew, cond *sync2.Cond) { takeTurns(t, c, cond, c.rounds(100_000)) })
}

func TestCondWorksWithEveryLock(t *testing.T) {
	conform(t, anyLock, func(t *testing.T, c crew, k lockKind) {
		takeTurns(t, c, sync2.NewCond(k.new()), rig.Scale(40))
	})
}

// A slowLocker blocks in Unlock, after it has let others in.
type slowLocker struct{ sync2.Mutex }

func (l *slowLocker) Unlock() {
	l.Mutex.Unlock()
	uthread.Sleep(time.Microsecond)
}

func TestCondWorksWithForeignLockers(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		takeTurns(t, c, sync2.NewCond(new(sync.Mutex)), rig.Scale(40))
		takeTurns(t, c, sync2.NewCond(new(slowLocker)), 10)
	})
}

func TestBroadcastWakesEveryReader(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		const readers = 5
		var m sync2.RWMutex
		cond, ready := sync2.NewCond(m.RLocker()), false
		c.run(t, 1+readers, func(id int) {
			if id == 0 {
				awaitQueued(t, cond, readers)
				m.Lock()
				ready = true
				m.Unlock()
				cond.Broadcast()
				return
			}
			m.RLock()
			cond.Wait()
			assert.True(t, ready)
			m.RUnlock()
		})
	})
}

func TestSignalWakesTheLongestWaiterAndIsNotStolen(t *testing.T) {
	eachCond(t, func(t *testing.T, c crew, cond *sync2.Cond) {
		const waiters = 4
		woken := sync2.NewChan[int](waiters)
		c.run(t, 1+waiters, func(id int) {
			if id > 0 {
				awaitQueued(t, cond, id-1)
				cond.L.Lock()
				cond.Wait()
				cond.L.Unlock()
				woken.Send(id)
				return
			}
			awaitQueued(t, cond, waiters)
			for _, want := range count(waiters) {
				cond.L.Lock()
				cond.Signal()
				assert.False(t, cond.WaitTimeout(time.Microsecond), "a later waiter took the signal")
				cond.L.Unlock()
				got, _ := woken.Recv()
				assert.Equal(t, want, got)
				assert.Equal(t, waiters-want, cond.Queued())
			}
		})
	})
}

// A hasty waiter and a patient one queue in that order, and one signal comes about when the first gives up.
func TestGivingUpNeitherWastesASignalNorDisturbsTheNextWait(t *testing.T) {
	eachCond(t, func(t *testing.T, c crew, cond *sync2.Cond) {
		var startPatient, startSignaller, nextRound sync2.Semaphore
		var round atomic.Int64
		verdict, patientWoke := sync2.NewChan[bool](1), sync2.NewChan[bool](1)
		rounds := rig.Scale(40) + 8
		timeout := func(i int) time.Duration { return time.Duration(i/2%24) * time.Microsecond }
		contexts, cancels := make([]context.Context, rounds), make([]context.CancelFunc, rounds)
		for i := range rounds {
			contexts[i], cancels[i] = context.WithCancel(t.Context())
		}

		hasty := func() {
			for i := range rounds {
				cond.L.Lock()
				startPatient.Release(1)
				if i%2 == 0 {
					verdict.Send(cond.WaitTimeout(timeout(i)))
				} else {
					verdict.Send(cond.WaitContext(contexts[i]) == nil)
				}
				assert.False(t, cond.L.(locker).TryLock(), "it returned without the lock")
				cond.L.Unlock()
				assert.True(t, nextRound.AcquireTimeout(1, time.Hour), "a stale timeout ended the next wait")
				assert.EqualValues(t, i+1, round.Load(), "a stale wake-up ended the next wait")
			}
		}
		patient := func() {
			for range rounds {
				startPatient.Acquire(1)
				cond.L.Lock()
				startSignaller.Release(1)
				cond.Wait()
				cond.L.Unlock()
				patientWoke.Send(true)
			}
		}
		signaller := func() {
			for i := range rounds {
				startSignaller.Acquire(1)
				cond.L.Lock() // so both have begun to wait
				cancels[i]()
				cond.L.Unlock()
				for range i / 2 % 3 {
					c.dawdle()
				}
				cond.Signal()
				if signalled, _ := verdict.Recv(); signalled {
					assert.Equal(t, 1, cond.Queued(), "one signal woke two")
					cond.Signal()
				}
				patientWoke.Recv()
				round.Add(1)
				nextRound.Release(1)
			}
		}
		c.play(t, hasty, patient, signaller)
	})
}

func TestSignalledWaiterSaysSoHoweverLateItGetsTheLock(t *testing.T) {
	eachLock(t, parks, func(t *testing.T, k lockKind) {
		rig.Run(t, simulated, func() {
			cond := sync2.NewCond(k.new())
			cond.Signal() // to nobody, and so forgotten
			cond.L.Lock()
			require.False(t, cond.WaitTimeout(0))
			uthread.Go(func() {
				cond.L.Lock()
				cond.Signal()
				uthread.Sleep(time.Hour)
				cond.L.Unlock()
			})
			assert.True(t, cond.WaitTimeout(time.Second))
			assert.Equal(t, time.Hour, uthread.Now())
		})
	})
}

func TestCopiedCondPanics(t *testing.T) {
	for _, l := range []sync.Locker{new(sync2.Mutex), new(sync.Mutex)} {
		original, copied := sync2.NewCond(l), new(sync2.Cond)
		duplicate := func() { reflect.ValueOf(copied).Elem().Set(reflect.ValueOf(original).Elem()) }
		duplicate()
		assert.NotPanics(t, copied.Signal, "before the first use it is harmless")
		original.Signal()
		duplicate()
		l.Lock()
		rig.Run(t, oneCPU, func() {
			for _, use := range []func(){copied.Signal, copied.Broadcast, copied.Wait} {
				assert.PanicsWithValue(t, "sync2: a Cond was copied after its first use; pass a *Cond", use)
				assert.False(t, timer.Masked())
			}
		})
	}
}

// A faultyLocker's Unlock calls a function, once.
type faultyLocker struct{ fault func() }

func (*faultyLocker) Lock() {}

func (l *faultyLocker) Unlock() {
	if fault := l.fault; fault != nil {
		l.fault = nil
		fault()
	}
}

func TestSignalIsPassedOnIfUnlockPanics(t *testing.T) {
	rig.Run(t, simulated, func() {
		l := new(faultyLocker)
		c := sync2.NewCond(l)
		var second *uthread.Thread
		l.fault = func() {
			second = uthread.Go(c.Wait)
			awaitQueued(t, c, 2)
			c.Signal() // which goes to the caller's place
			panic("in Unlock")
		}
		assert.PanicsWithValue(t, "in Unlock", c.Wait)
		assert.NoError(t, second.Join())
	})
}
