package timer_test

import (
	"fmt"
	"io"
	"iter"
	"os"
	"os/signal"
	"runtime"
	"runtime/trace"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

const period = 200 * time.Microsecond

// A whole preemptive dispatcher: the handler suspends whichever coroutine is running.
func ExampleStart() {
	var released atomic.Bool
	spinner, _ := weft.New(func() {
		for !released.Load() {
		}
		fmt.Println("released")
	})
	ticker, err := timer.Start(time.Millisecond, weft.Suspend)
	if err != nil {
		panic(err)
	}
	defer ticker.Stop()
	for spinner.Resume() {
		released.Store(true)
	}
	// Output: released
}

func start(t *testing.T, handler func()) *timer.Ticker {
	t.Helper()
	ticker, err := timer.Start(period, handler)
	require.NoError(t, err)
	return ticker
}

func create(t *testing.T, fn func()) *weft.Coroutine {
	t.Helper()
	c, err := weft.New(fn)
	require.NoError(t, err)
	return c
}

func spinFor(d time.Duration) {
	for start := time.Now(); time.Since(start) < d; {
	}
}

func spinForever() {
	for i := 0; ; i++ {
	}
}

func TestGuardsNestAndRestoreWhatTheyFound(t *testing.T) {
	check := func() {
		require.False(t, timer.Masked())
		outer := timer.Mask()
		inner := timer.Mask()
		inner.Restore()
		require.True(t, timer.Masked())
		timer.Mask() // never restored
		outer.Restore()
		require.False(t, timer.Masked())
	}
	create(t, check).Resume()
	rig.Run(t, uthread.Config{}, check)

	guard := timer.Mask()
	require.False(t, timer.Masked(), "a goroutine has nothing to mask")
	guard.Restore()
}

func TestMaskedTickArrivesAtTheLastRestore(t *testing.T) {
	var ticks atomic.Int32
	defer start(t, func() {
		require.True(t, timer.Masked())
		ticks.Add(1)
	}).Stop()
	create(t, func() {
		outer := timer.Mask()
		inner := timer.Mask()
		before := ticks.Load()
		time.Sleep(20 * period) // the timer has fired by the end of this, however slow the machine
		spinFor(20 * period)
		inner.Restore()
		require.Equal(t, before, ticks.Load())
		outer.Restore()
		require.Greater(t, ticks.Load(), before)
	}).Resume()
}

func TestMaskBelongsToTheThread(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		defer timer.Mask().Restore()
		child := uthread.Go(func() { require.False(t, timer.Masked()) })
		uthread.Yield()
		require.True(t, timer.Masked())
		require.NoError(t, child.Join())
		uthread.Sleep(time.Millisecond)
		uthread.Blocking(func() {})
		require.True(t, timer.Masked())

		guard := timer.Mask()
		require.ErrorContains(t, uthread.Go(guard.Restore).Join(), "belongs to another thread")
	})
}

func TestDispatcherSharesOutTheTime(t *testing.T) {
	if !rig.Isolate(t, "GODEBUG=clobberfree=1", "GOGC=5") {
		return
	}
	contexts := gort.Registered()
	const workers = 5
	var turns [workers]atomic.Int32
	var queue []*weft.Coroutine
	for id := range workers {
		queue = append(queue, create(t, func() {
			kept := []string{fmt.Sprint("worker ", id)}
			for turns[id].Load() < 30 {
				kept = append([]string{}, kept...)
			}
			require.Equal(t, []string{fmt.Sprint("worker ", id)}, kept)
		}))
	}
	ticker := start(t, weft.Suspend)
	for live := workers; live > 0; {
		for id, c := range queue {
			if turns[id].Add(1); !c.Done() && !c.Resume() {
				live--
			}
		}
	}
	ticker.Stop()
	require.Equal(t, contexts, gort.Registered())
}

func TestInterruptedCoroutineOutlivesItsTicker(t *testing.T) {
	var released atomic.Bool
	ticker := start(t, weft.Suspend)
	c := create(t, func() {
		create(t, func() {
			for !released.Load() {
			}
			require.NotNil(t, uthread.Self())
		}).Resume()
		require.NotNil(t, uthread.Self())
	})
	require.True(t, c.Resume())
	ticker.Stop()
	runtime.GC()
	rig.Run(t, uthread.Config{CPUs: 1}, func() { // where it must obey the thread's ticks
		uthread.Go(func() {
			uthread.Sleep(5 * time.Millisecond)
			released.Store(true)
		})
		require.False(t, c.Resume())
	})
	start(t, func() {}).Stop() // frees the frame
}

func TestHandlerThatDoesNotReturnEndsTheCoroutine(t *testing.T) {
	contexts := gort.Registered()
	ticker := start(t, weft.Suspend)
	inner := create(t, spinForever)
	c := create(t, func() { inner.Resume() })
	c.Resume()
	c.Close()
	require.True(t, c.Done())
	inner.Close() // the tick may have come before it started
	ticker.Stop()

	ticker = start(t, func() { panic("in the handler") })
	require.PanicsWithValue(t, "in the handler", func() { create(t, spinForever).Resume() })
	ticker.Stop()
	require.Equal(t, contexts, gort.Registered())
}

// dropWhileVisiting closes a coroutine that a tick has suspended as it visits a number of others. It returns the one that it had come to.
func dropWhileVisiting(t *testing.T, others []*weft.Coroutine, visit func(*weft.Coroutine)) (last *weft.Coroutine) {
	last = others[0]
	c := create(t, func() {
		for _, last = range others {
			visit(last)
		}
	})
	ticker, err := timer.Start(timer.MinPeriod, weft.Suspend)
	require.NoError(t, err)
	defer ticker.Stop()
	c.Resume()
	c.Close()
	return last
}

func TestResumeOrCloseThatIsDroppedBeforeItsSwitchHasNoEffect(t *testing.T) {
	contexts := gort.Registered()
	others := make([]*weft.Coroutine, 200)
	for round := range 1000 {
		for i := range others {
			others[i] = create(t, func() {
				weft.Suspend()
				runtime.Goexit()
			})
		}
		if round%2 == 0 {
			dropWhileVisiting(t, others, func(c *weft.Coroutine) { c.Resume() })
		} else {
			for _, c := range others {
				c.Resume()
			}
			if last := dropWhileVisiting(t, others, (*weft.Coroutine).Close); !last.Done() {
				var wg sync.WaitGroup
				wg.Go(func() {
					last.Resume()
					t.Error("its Goexit was taken for that of a Close")
				})
				wg.Wait()
			}
		}
		for _, c := range others {
			c.Close() // unwinding one that has not begun would end this goroutine
		}
	}
	require.Equal(t, contexts, gort.Registered())
}

func TestMisuseNamesTheCause(t *testing.T) {
	_, err := timer.Start(time.Microsecond, func() {})
	require.ErrorContains(t, err, "below the minimum")
	_, err = timer.Start(period, nil)
	require.ErrorContains(t, err, "nil handler")
	create(t, func() { _, err = timer.Start(period, func() {}) }).Resume()
	require.ErrorContains(t, err, "inside a thread or coroutine")

	ticker := start(t, func() {})
	defer ticker.Stop()
	_, err = timer.Start(period, func() {})
	require.ErrorContains(t, err, "already has a Ticker")
	var wg sync.WaitGroup
	wg.Go(func() { require.Panics(t, ticker.Stop) })
	wg.Wait()
}

func TestTickerOfAnEndedGoroutineIsForgotten(t *testing.T) {
	contexts := gort.Registered()
	for range 50 { // Go reuses the g
		var wg sync.WaitGroup
		wg.Go(func() { start(t, func() {}) })
		wg.Wait()
	}
	rig.Await(t, "their frames are freed", func() bool {
		start(t, func() {}).Stop()
		return gort.Registered() == contexts
	})
}

func TestTickerSurvivesWhatARuntimeDoes(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	alarms := make(chan os.Signal, 100)
	var ticks atomic.Int64
	defer start(t, func() { ticks.Add(1) }).Stop()
	tid := unix.Gettid()
	create(t, func() {
		for _, upset := range []func(){
			func() { signal.Ignore(unix.SIGALRM) },
			func() { signal.Notify(alarms, unix.SIGALRM) },
			func() { rig.PollUntilTimeout(t) },
			func() { defer timer.Mask().Restore(); rig.PollUntilTimeout(t) },
			func() { runtime.UnlockOSThread(); runtime.UnlockOSThread() },
		} {
			upset()
			for goal := ticks.Load() + 5; ticks.Load() < goal; {
			}
		}
		for range 200 {
			go runtime.Gosched()
			time.Sleep(time.Microsecond)
			require.Equal(t, tid, unix.Gettid())
		}
	}).Resume()
}

func TestCloseEndsACoroutineThatWasTickedAtItsStart(t *testing.T) {
	contexts := gort.Registered()
	ticker, err := timer.Start(timer.MinPeriod, weft.Suspend)
	require.NoError(t, err)
	for early := 0; early < rig.Scale(40); {
		var begun atomic.Bool
		c := create(t, func() { begun.Store(true) })
		if c.Resume(); !begun.Load() {
			early++
		}
		c.Close()
		require.True(t, c.Done())
	}
	ticker.Stop()
	require.Equal(t, contexts, gort.Registered())
}

func TestTickSuspendsTheOutermostCoroutine(t *testing.T) {
	defer start(t, weft.Suspend).Stop()
	outer := create(t, func() {
		for range 20 {
			inner := create(t, func() {
				defer timer.Mask().Restore()
				spinFor(2 * period)
			})
			require.False(t, inner.Resume())
			require.False(t, timer.Masked())
		}
	})
	for outer.Resume() {
	}
}

func TestTickerLivesWithGosTools(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { start(t, func() {}).Stop() })

	var ticks atomic.Int64
	defer start(t, func() { ticks.Add(1) }).Stop()
	require.Nil(t, explore.Search(explore.Options{Runs: 1}, func() { spinFor(20 * period) }))
	require.Zero(t, ticks.Load(), "a searched thread is no coroutine")

	require.NoError(t, trace.Start(io.Discard)) // which changes the goroutine's number
	defer trace.Stop()
	create(t, func() {
		for ticks.Load() < int64(rig.Scale(60)) {
			_, stop := iter.Pull(strings.Lines(""))
			stop()
		}
	}).Resume()
}
