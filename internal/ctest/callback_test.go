//go:build cgo

package ctest_test

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/ctest"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// summing returns a coroutine that works out 3*term in C, and where it leaves the answer.
func summing(t *testing.T, term int, callback func()) (*weft.Coroutine, *int) {
	total := new(int)
	c, err := weft.New(func() { *total = ctest.Sum(term, 3, callback) })
	require.NoError(t, err)
	return c, total
}

func finish(c *weft.Coroutine) {
	for c.Resume() {
	}
}

func spinFor(d time.Duration) {
	for start := time.Now(); time.Since(start) < d; {
	}
}

func panicOf(fn func()) (value any) {
	defer func() { value = recover() }()
	fn()
	return nil
}

func TestCoroutinesLeaveTheirCallbacksInnermostFirst(t *testing.T) {
	check := func(t *testing.T) {
		a, ofA := summing(t, 1, weft.Suspend)
		b, ofB := summing(t, 1000, weft.Suspend)
		a.Resume()
		b.Resume()
		require.Contains(t, panicOf(func() { a.Resume() }), "weft: Resume of a coroutine that is suspended inside a callback from C, beneath a later")
		require.Contains(t, panicOf(a.Close), "weft: Close of a coroutine that is suspended inside a callback")
		ctest.Sum(0, 1, func() { require.Contains(t, panicOf(func() { b.Resume() }), "beneath a later") })
		var elsewhere sync.WaitGroup
		elsewhere.Go(func() { assert.Contains(t, panicOf(func() { b.Resume() }), "on another OS thread") })
		elsewhere.Wait()

		finish(b)
		finish(a)
		require.Equal(t, []int{3, 3000}, []int{*ofA, *ofB})

		closed, _ := summing(t, 1, weft.Suspend)
		closed.Resume()
		closed.Close()
		require.Zero(t, gort.Callbacks())
	}
	check(t)
	rig.Each(t, func(t *testing.T) { rig.Team(t, 3, func(int) { check(t) }) })
}

func TestResumerInsideACallbackKeepsItsOwnFrames(t *testing.T) {
	require.Equal(t, 14, ctest.Sum(7, 2, func() {
		c, _ := summing(t, 1000, weft.Suspend)
		require.Contains(t, panicOf(func() { c.Resume() }), "weft: Suspend inside a callback from C, while its resumer is inside one too")

		plain, err := weft.New(weft.Suspend) // it has no C frames, so it is free
		require.NoError(t, err)
		finish(plain)
	}))
}

func TestTickerKeepsOutOfCallbacks(t *testing.T) {
	var ticks atomic.Int64
	ticker, err := timer.Start(100*time.Microsecond, func() { ticks.Add(1); weft.Suspend() })
	require.NoError(t, err)
	defer ticker.Stop()
	var all []*weft.Coroutine
	for term := range 3 {
		c, err := weft.New(func() {
			for ticks.Load() < 30 {
				assert.Equal(t, 3*term, ctest.Sum(term, 3, func() {
					spinFor(300 * time.Microsecond)
					defer timer.Mask().Restore() // the other way in which a tick arrives
					spinFor(300 * time.Microsecond)
				}))
				spinFor(300 * time.Microsecond)
			}
		})
		require.NoError(t, err)
		all = append(all, c)
	}
	for live := len(all); live > 0; {
		for _, c := range all {
			if !c.Done() && !c.Resume() {
				live--
			}
			require.Zero(t, gort.Callbacks())
		}
	}
}

func TestThreadsBlockAndArePreemptedInCallbacks(t *testing.T) {
	var deepen func(n int) int
	deepen = func(n int) int {
		var frame [128]int
		if frame[n] = n; n == 0 {
			runtime.GC()
			return 0
		}
		return deepen(n-1) + frame[n]
	}
	rig.Each(t, func(t *testing.T) {
		var mu sync2.Mutex
		rig.Team(t, 4, func(id int) {
			assert.Equal(t, 2*id, ctest.Sum(id, 2, func() {
				assert.Equal(t, -id, ctest.Sum(-id, 1, func() {
					mu.Lock()
					uthread.Yield()
					mu.Unlock()
					spinFor(300 * time.Microsecond)
					deepen(50)
				}))
			}))
		})
	})
}

func TestThreadsEndInsideCallbacks(t *testing.T) {
	var left *weft.Coroutine
	for name, end := range map[string]func(ready func()){
		"dropped while parked":   func(ready func()) { ctest.Sum(1, 1, func() { ready(); uthread.Park() }) },
		"dropped while spinning": func(ready func()) { ctest.Sum(1, 1, func() { ready(); spinFor(time.Hour) }) },
		"dropped two deep":       func(ready func()) { ctest.Sum(1, 1, func() { ctest.Sum(1, 1, func() { ready(); uthread.Park() }) }) },
		"Goexit":                 func(ready func()) { ctest.Sum(1, 1, func() { ready(); runtime.Goexit() }) },
		"with a coroutine in one": func(ready func()) {
			left, _ = summing(t, 1, weft.Suspend)
			left.Resume()
			ready()
		},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, rig.ShortSlices, func() {
				uthread.Go(func() { end(uthread.Self().Runtime().Threads()[0].Unpark) }, uthread.Daemon())
				uthread.Park()
			})
		})
	}
	require.True(t, left.Done())
}

func TestThreadIsDroppedAsItsCoroutineLeavesACallback(t *testing.T) {
	contexts := gort.Registered()
	for range rig.Scale(300) {
		c, err := weft.New(func() { ctest.Sum(1, 1<<30, weft.Suspend) })
		require.NoError(t, err)
		rig.Run(t, rig.ShortSlices, func() {
			var inside atomic.Bool
			uthread.Go(func() {
				for c.Resume() {
					inside.Store(true)
				}
			}, uthread.Daemon())
			for !inside.Load() {
				uthread.Yield()
			}
		})
		// Run does not wait for a daemon that it finds in C twice running, as it will if Linux has stopped it there.
		rig.Await(t, "the thread and its coroutine are dropped", func() bool { return gort.Registered() <= contexts })
		require.True(t, c.Done())
	}
}

func TestSearchRespectsCallbacks(t *testing.T) {
	result := explore.Check(t, explore.Options{Runs: 300}, func(t testing.TB) {
		var steps explore.Cell[int]
		for term := range 3 {
			uthread.Go(func() { require.Equal(t, 2*term, ctest.Sum(term, 2, func() { explore.Add(&steps, 1) })) })
		}
	})
	require.Greater(t, result.Runs, 10)

	explore.Check(t, explore.Options{Runs: 300}, func(t testing.TB) { // one thread's callback is not another's coroutine's
		var steps explore.Cell[int]
		caller := uthread.Go(func() { ctest.Sum(1, 1, func() { explore.Add(&steps, 1) }) })
		c, _ := weft.New(func() { explore.Add(&steps, 1); weft.Suspend() })
		c.Resume()
		require.NoError(t, caller.Join())
		c.Close()
	})

	failure := explore.Search(explore.Options{Runs: 300}, func() {
		first, second := sync2.NewChan[int](0), sync2.NewChan[int](0)
		uthread.Go(func() {
			ctest.Sum(1, 1, func() { first.Recv() })
			second.Send(0)
		})
		uthread.Sleep(time.Second)
		ctest.Sum(1, 1, func() {
			first.Send(0)
			second.Recv()
		})
	})
	require.Contains(t, failure.String(), "returns from a callback from C")
	require.Zero(t, gort.Callbacks(), "the dropped threads' C frames are gone")
}

func TestNoCallbackStaysWithItsCall(t *testing.T) {
	rig.Run(t, rig.ShortSlices, func() {
		rig.Team(t, 3, func(int) {
			for uthread.Self().Runtime().Stats().Preemptions < uint64(rig.Scale(1000)) {
				for range 1000 {
					ctest.CallWithoutCallback()
				}
				ctest.Sum(1, 1, func() {})
			}
		})
	})
}

var one, tiny = 1.0, 0x1p-80

//go:noinline
func roundsUp() bool { return one+tiny > one }

func TestRoundingModeGoesWithAPreemptedThread(t *testing.T) {
	rig.Run(t, rig.ShortSlices, func() {
		var turns atomic.Int64
		rig.Team(t, 2, func(id int) {
			ctest.RoundUp(id == 0 || roundsUp())
			defer ctest.RoundUp(false)
			for turns.Load() < 50 {
				if turns.Load()%2 == int64(id) {
					turns.Add(1)
				}
				if roundsUp() != (id == 0) {
					turns.Store(50)
					t.Errorf("thread %d has the wrong rounding mode", id)
				}
			}
		})
	})
}

//go:noinline
func useStack(kilobytes int) byte {
	var room [1 << 10]byte
	if kilobytes > 0 {
		room[kilobytes%len(room)] = useStack(kilobytes - 1)
	}
	return room[kilobytes%len(room)]
}

// C has the address of the arguments, which are on the Go stack that moves.
func TestStackShrinksWhileItIsSuspendedInACallback(t *testing.T) {
	c, total := summing(t, 7, func() {
		useStack(1000)
		weft.Suspend()
	})
	stack := (*gort.Context)(unsafe.Pointer(c)) // its first field
	for c.Resume() {
		grown := stack.StackSize()
		rig.Collect()
		require.Less(t, stack.StackSize(), grown)
	}
	require.Equal(t, 21, *total)
}
