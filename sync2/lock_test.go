package sync2_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

type locker interface {
	sync.Locker
	TryLock() bool
}

// A trait is something that only some locks promise.
type trait uint

const (
	spins   trait = 1 << iota // a waiter stays runnable
	yields                    // and lets others have its CPU
	parks                     // a waiting thread blocks, and the lock knows its holder
	kernel                    // a waiter blocks its carrier
	fifo                      // waiters are served in order
	bounded                   // no waiter starves
)

type lockKind struct {
	name   string
	new    func() locker
	traits trait
}

func zero[L any, P interface {
	*L
	locker
}]() locker {
	return P(new(L))
}

var lockKinds = []lockKind{
	{"TASLock", zero[sync2.TASLock], spins},
	{"CASLock", zero[sync2.CASLock], spins},
	{"SpinLock", zero[sync2.SpinLock], spins},
	{"LLSCLock", zero[sync2.LLSCLock], spins},
	{"YieldLock", zero[sync2.YieldLock], spins | yields},
	{"TicketLock", zero[sync2.TicketLock], spins | yields | fifo | bounded},
	{"MCSLock", zero[sync2.MCSLock], spins | yields | fifo | bounded},
	{"Mutex", zero[sync2.Mutex], parks | bounded},
	{"QueueLock", zero[sync2.QueueLock], parks | fifo | bounded},
	{"RWMutex", zero[sync2.RWMutex], parks | fifo | bounded},
	{"futex.Mutex", zero[futex.Mutex], kernel},
	{"futex.CountingMutex", zero[futex.CountingMutex], kernel},
	{"futex.TwoPhaseMutex", zero[futex.TwoPhaseMutex], kernel},
	{"futex.SharedMutex", zero[futex.SharedMutex], kernel},
}

const (
	sync2Lock = spins | parks
	anyLock   = sync2Lock | kernel
)

// eachLock runs a test for every lock that has one of the traits.
func eachLock(t *testing.T, traits trait, test func(*testing.T, lockKind)) {
	t.Helper()
	for _, k := range lockKinds {
		if k.traits&traits != 0 {
			t.Run(k.name, func(t *testing.T) { test(t, k) })
		}
	}
}

// conform runs a test for every such lock with every crew.
func conform(t *testing.T, traits trait, test func(*testing.T, crew, lockKind)) {
	t.Helper()
	eachLock(t, traits, func(t *testing.T, k lockKind) {
		eachCrew(t, func(t *testing.T, c crew) { test(t, c, k) })
	})
}

// survivesSwitch reports whether a holder that gives up its CPU is sure to get one back from the waiters.
func (k lockKind) survivesSwitch(c crew) bool {
	if k.traits&kernel != 0 {
		return !c.cfg.Virtual // a simulation has one carrier
	}
	return k.traits&(yields|parks) != 0 || c.cfg.Quantum != uthread.NoPreemption
}

func TestMutualExclusion(t *testing.T) {
	conform(t, anyLock, func(t *testing.T, c crew, k lockKind) {
		const workers = 5
		rounds := rig.Scale(400)
		l, total := k.new(), 0
		c.run(t, workers, func(id int) {
			for i := range rounds {
				if i%3 != 1 || !l.TryLock() {
					l.Lock()
				}
				seen := total
				// A switch here makes a bad lock lose updates even on one CPU. It can cost a slice for each waiter.
				if (i == 0 && id < 2 || k.traits&(yields|parks) != 0 && i%16 == 0) && k.survivesSwitch(c) {
					c.dawdle()
				}
				total = seen + 1
				l.Unlock()
			}
		})
		assert.Equal(t, workers*rounds, total)
		assert.True(t, l.TryLock(), "it is not free at the end")
	})
}

func TestWaitersOutlastAHolderThatATickPreempts(t *testing.T) {
	eachLock(t, anyLock, func(t *testing.T, k lockKind) {
		const workers = 3
		l, total := k.new(), 0
		var arrived atomic.Int32
		crew{cfg: uthread.Config{CPUs: 1, Quantum: 100 * time.Microsecond}}.run(t, workers, func(int) {
			arrived.Add(1)
			l.Lock()
			defer l.Unlock()
			seen := total
			for arrived.Load() < workers {
				uthread.Work(10 * time.Microsecond)
			}
			total = seen + 1
		})
		assert.Equal(t, workers, total)
	})
}

func TestTryLockTakesOnlyAFreeLock(t *testing.T) {
	eachLock(t, anyLock, func(t *testing.T, k lockKind) {
		l := k.new()
		check := func() {
			require.True(t, l.TryLock())
			assert.False(t, l.TryLock())
			l.Unlock()
			l.Lock()
			assert.False(t, l.TryLock())
			l.Unlock()
		}
		check()
		rig.Run(t, oneCPU, check)
	})
}

func TestWaitersAreServedInOrder(t *testing.T) {
	conform(t, fifo, func(t *testing.T, c crew, k lockKind) {
		const waiters = 4
		l := k.new()
		line := l.(sync2.Line)
		var taken atomic.Bool
		var order []int
		c.run(t, 1+waiters, func(id int) {
			if id == 0 {
				l.Lock()
				taken.Store(true)
				awaitQueued(t, line, waiters)
				l.Unlock()
				id = waiters + 1 // it comes straight back, and must not barge in
			} else {
				rig.Await(t, "it is my turn to queue", func() bool { return taken.Load() && line.Queued() == id-1 })
			}
			l.Lock()
			order = append(order, id)
			l.Unlock()
		})
		assert.Equal(t, count(waiters+1), order)
	})
}

// assertNoStarvation has hogs keep a lock busy, taking it again as soon as they release it, until a victim has
// had it a few times. In real time a starved victim shows as a hang.
func assertNoStarvation(t *testing.T, c crew, hog, victim sync.Locker) {
	t.Helper()
	const hogs, visits, patience = 2, 3, 4 * 2
	var turns, holding atomic.Int32
	var over atomic.Bool
	c.run(t, 1+hogs, func(id int) {
		if id == 0 {
			defer over.Store(true)
			for range visits {
				rig.Await(t, "a hog has the lock", func() bool { return holding.Load() > 0 })
				before := turns.Load()
				victim.Lock()
				if c.cfg.Virtual {
					assert.LessOrEqual(t, int(turns.Load()-before), patience, "turns that the hogs had first")
				}
				victim.Unlock()
			}
			return
		}
		for !over.Load() && (!c.cfg.Virtual || turns.Load() < 1000) {
			hog.Lock()
			turns.Add(1)
			holding.Add(1)
			uthread.Sleep(time.Duration(50+17*id) * time.Microsecond)
			holding.Add(-1)
			hog.Unlock()
		}
	})
}

func TestNoWaiterStarves(t *testing.T) {
	conform(t, bounded, func(t *testing.T, c crew, k lockKind) {
		l := k.new()
		assertNoStarvation(t, c, l, l)
	})
}

func TestSpinningUsesSimulatedTimeAndBlockingDoesNot(t *testing.T) {
	eachLock(t, sync2Lock, func(t *testing.T, k lockKind) {
		rig.Run(t, uthread.Config{CPUs: 2, Virtual: true}, func() {
			l := k.new()
			l.Lock()
			waiter := uthread.Go(func() { l.Lock(); defer l.Unlock() })
			uthread.Work(time.Millisecond)
			l.Unlock()
			require.NoError(t, waiter.Join())
			burnt := time.Millisecond
			if k.traits&parks != 0 {
				burnt = 0
			}
			assert.InDelta(t, burnt, waiter.Stats().CPUTime, float64(time.Microsecond))
		})
	})
}

type timedLocker interface {
	locker
	LockTimeout(time.Duration) bool
}

func TestTimeoutsRacingUnlocksLoseNeitherTheLockNorAWaiter(t *testing.T) {
	conform(t, parks, func(t *testing.T, c crew, k lockKind) {
		l, total := k.new().(timedLocker), 0
		var acquired atomic.Int64
		c.run(t, 5, func(id int) {
			for i := range c.rounds(5000) + 20 {
				if id < 2 {
					l.Lock()
				} else if !l.LockTimeout(time.Duration(i%16) * time.Microsecond) {
					continue
				}
				acquired.Add(1)
				seen := total
				c.dawdle()
				total = seen + 1
				l.Unlock()
			}
		})
		assert.EqualValues(t, acquired.Load(), total)
		assert.True(t, l.TryLock(), "it is not free at the end")
	})
}

func TestMutexSurvivesAWokenWaiterThatIsDropped(t *testing.T) {
	m := heldElsewhere(new(sync2.Mutex))
	var acquired atomic.Bool
	rig.Run(t, oneCPU, func() {
		uthread.Go(m.Lock, uthread.Daemon())
		awaitQueued(t, m, 1)
		go func() { m.Lock(); acquired.Store(true) }()
		awaitQueued(t, m, 2)
		m.Unlock() // wakes the daemon, which never runs again
	})
	rig.Await(t, "the goroutine has the free Mutex", acquired.Load)
}
