package uthread_test

import (
	"math"
	"math/bits"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

var shortSlices = uthread.Config{CPUs: 1, Quantum: 100 * time.Microsecond}

func spinForEver() {
	for { //nolint:staticcheck // being preempted is the point
	}
}

func stats() uthread.Stats { return uthread.Self().Runtime().Stats() }

func TestEmptyLoopIsPreempted(t *testing.T) {
	rig.EachPreemptive(t, func(t *testing.T) {
		for range 5 {
			uthread.Go(spinForEver, uthread.Daemon())
		}
		rig.Await(t, "spinners have been preempted", func() bool { return stats().Preemptions > 10 })
	})
}

// Nearly every tick lands in the library, where ticks are put off.
func TestLoopThatOnlyCallsTheLibraryIsPreempted(t *testing.T) {
	var n atomic.Int64
	var mu sync.Mutex
	mu.Lock()
	for _, call := range []func(){func() { n.Add(1) }, func() { mu.TryLock() }, func() { os.Getpid() }} {
		rig.Run(t, uthread.Config{CPUs: 1}, func() {
			uthread.Go(func() {
				for {
					call()
				}
			}, uthread.Daemon())
			uthread.Yield()
			require.Positive(t, stats().Preemptions)
		})
	}
}

// churn keeps more integers and floats alive than there are registers, and the carry flag between instructions.
//
//go:noinline
//go:norace
func churn(seed uint64) (uint64, float64) {
	a, b, c, d, e, f, g, h := seed, seed+1, seed+2, seed+3, seed+4, seed+5, seed+6, seed+7
	i, j, k, l, m, n, o, p := ^a, ^b, ^c, ^d, ^e, ^f, ^g, ^h
	q, r, s, u, v, w, x, y := a*3, b*3, c*3, d*3, e*3, f*3, g*3, h*3
	f0, f1, f2, f3, f4, f5, f6, f7 := float64(seed), 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5
	g0, g1, g2, g3, g4, g5, g6, g7 := 8.5, 9.5, 1.25, 2.25, 3.25, 4.25, 5.25, 6.25
	for range 20_000 {
		var carry uint64
		a, carry = bits.Add64(a, y, 0)
		b, carry = bits.Add64(b, a, carry)
		c, carry = bits.Add64(c, b, carry)
		d, carry = bits.Add64(d, c, carry)
		e, carry = bits.Add64(e, d, carry)
		f, carry = bits.Add64(f, e, carry)
		g, carry = bits.Add64(g, f, carry)
		h, _ = bits.Add64(h, g, carry)
		i, j, k, l, m, n, o, p = i+h, j^i, k+j, l^k, m+l, n^m, o+n, p^o
		q, r, s, u, v, w, x, y = q+p, r^q, s+r, u^s, v+u, w^v, x+w, bits.RotateLeft64(y+x, 7)
		f0, f1, f2, f3, f4, f5, f6, f7 = f0+float64(a&7), f1+f0, f2+f1, f3+f2, f4+f3, f5+f4, f6+f5, f7+f6
		g0, g1, g2, g3, g4, g5, g6, g7 = g0+f0, g1+g0, g2+g1, g3+g2, g4+g3, g5+g4, g6+g5, g7+g6
	}
	return a ^ b ^ c ^ d ^ e ^ f ^ g ^ h ^ i ^ j ^ k ^ l ^ m ^ n ^ o ^ p ^ q ^ r ^ s ^ u ^ v ^ w ^ x ^ y,
		math.Log(f0*f1*f2*f3*f4*f5*f6*f7) + math.Log(g0*g1*g2*g3*g4*g5*g6*g7)
}

func TestRegistersSurvivePreemption(t *testing.T) {
	const threads = 6
	var ints [threads]uint64
	var floats [threads]float64
	for id := range threads {
		ints[id], floats[id] = churn(uint64(id))
	}
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
		rig.Team(t, threads, func(id int) {
			for stats().Preemptions < 1000 {
				i, f := churn(uint64(id))
				require.Equal(t, ints[id], i)
				require.Equal(t, floats[id], f)
			}
		})
	})
}

// increment leaves a wide gap between its load and its store.
//
//go:noinline
//go:norace
func increment(counter *int) {
	value := *counter
	dawdle()
	*counter = value + 1
}

//go:noinline
func dawdle() {
	waste := 0
	for i := range 200 {
		waste = waste*31 + i
	}
	runtime.KeepAlive(waste)
}

func lostUpdates(t *testing.T, update func(counter *int)) int {
	var counter int
	var updates atomic.Int64
	rig.Run(t, shortSlices, func() {
		rig.Team(t, 4, func(int) {
			for stats().Preemptions < 300 {
				for range 1000 {
					update(&counter)
				}
				updates.Add(1000)
			}
		})
	})
	return int(updates.Load()) - counter
}

func TestOnlyAGuardKeepsACounterExact(t *testing.T) {
	require.Positive(t, lostUpdates(t, increment))
	require.Zero(t, lostUpdates(t, func(counter *int) {
		defer timer.Mask().Restore()
		increment(counter)
	}))
}

func TestLoneThreadTakesNoSignals(t *testing.T) {
	rig.Run(t, shortSlices, func() {
		uthread.Work(20 * time.Millisecond)
		require.Zero(t, stats().Signals)
	})
}

func TestNoPreemptionMeansNone(t *testing.T) {
	rig.Run(t, oneCPU, func() {
		other := uthread.Go(func() {})
		uthread.Work(20 * time.Millisecond)
		require.Equal(t, uthread.Nascent, other.State())
	})
}

func TestIdleCPUStealsFromOneThatNeverYields(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: uthread.NoPreemption}, func() {
		defer timer.Mask().Restore()
		for range 20 {
			var ran atomic.Bool
			uthread.Go(func() { ran.Store(true) })
			for !ran.Load() {
				gort.Pause(10)
			}
		}
		require.GreaterOrEqual(t, stats().Steals, uint64(20))
	})
}

func TestBusyCPUsShareOutTheirThreads(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		var home atomic.Int64
		var moved atomic.Bool
		uthread.Go(func() { // keeps the other CPU from ever being idle
			home.Store(int64(unix.Gettid()))
			for !moved.Load() {
			}
		})
		for home.Load() == 0 {
		}
		rig.Team(t, 6, func(int) {
			for !moved.Load() {
				if int64(unix.Gettid()) == home.Load() {
					moved.Store(true)
				}
				churn(0)
			}
		})
		require.True(t, moved.Load())
	})
}

func TestStatsAccountForTime(t *testing.T) {
	const work = 5 * time.Millisecond
	rig.Run(t, oneCPU, func() {
		first := uthread.Go(func() { uthread.Work(work) })
		second := uthread.Go(func() { uthread.Sleep(10 * work) })
		start := uthread.Now()
		require.NoError(t, first.Join())
		require.NoError(t, second.Join())
		elapsed := uthread.Now() - start

		require.GreaterOrEqual(t, first.Stats().CPUTime, work)
		require.GreaterOrEqual(t, second.Stats().Waiting, work)
		require.LessOrEqual(t, second.Stats().CPUTime, elapsed-10*work, "sleep is not CPU time")
		require.EqualValues(t, 6, stats().Switches)
	})
}

func TestSwitchesAndHandOffsAllocateNothing(t *testing.T) {
	if race.Enabled {
		t.Skip("the race detector allocates")
	}
	rig.Run(t, oneCPU, func() {
		ball := sync2.NewChan[int](0)
		uthread.Go(func() {
			for range ball.All() {
				uthread.Yield()
			}
		})
		defer ball.Close()
		var allocations float64
		func() {
			defer timer.Mask().Restore() // AllocsPerRun stops the world, which would look like blocking
			allocations = testing.AllocsPerRun(1000, func() {
				ball.Send(0)
				uthread.Yield()
				uthread.Sleep(1)
			})
		}()
		require.Zero(t, allocations)
	})
}

func TestStealingAndHandOffsWorkWithoutMembarrier(t *testing.T) {
	if rig.Isolate(t) {
		fence.RefuseMembarrier()
		TestIdleCPUStealsFromOneThatNeverYields(t)
		TestMaskedSectionsExcludeEachOtherAcrossHandOffs(t)
		TestRegistersSurvivePreemption(t)
	}
}

// A thief and an owner that are both in a queue at once lose threads, or run them twice.
func TestStealingNeverOverlapsWithTheOwner(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: uthread.NoPreemption}, func() {
		for uthread.Now() < 2*time.Second {
			var ran atomic.Int32
			rig.Team(t, 4, func(id int) {
				for range id * 30 {
					uthread.Yield()
				}
				ran.Add(1)
			})
			require.EqualValues(t, 4, ran.Load())
		}
	})
}
