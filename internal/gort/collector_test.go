package gort_test

import (
	"context"
	"runtime"
	"runtime/pprof"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// Each test here opens one window in collector.go's argument by hand. An object that only one stack refers to must survive.

// byHand runs the calling test in a process where no cycle starts by itself, and where nothing scans while the test runs
// without blocking. It reports whether the caller is that process.
func byHand(t *testing.T, env ...string) bool {
	if !rig.Isolate(t, append([]string{"GOGC=off", "GOMAXPROCS=1", "GODEBUG=clobberfree=1"}, env...)...) {
		return false
	}
	c := coroutine(t, func() {})
	defer c.Close()
	gort.TakeOverScanner()
	return true
}

func coroutine(t *testing.T, fn func()) *weft.Coroutine {
	c, err := weft.New(fn)
	require.NoError(t, err)
	return c
}

// contextOf is valid because a Context is the first field of a Coroutine.
func contextOf(c *weft.Coroutine) *gort.Context { return (*gort.Context)(unsafe.Pointer(c)) }

func await(done func() bool) {
	for !done() {
		time.Sleep(time.Millisecond)
	}
}

// finishCycle also waits for Go's only worker. If that were still on its way to end this cycle, it would block on the semaphore that the
// next one's hook takes, and scan nothing until the test gave that back.
func finishCycle() {
	gort.ReleaseCycle()
	await(func() bool { return !gort.Marking() && gort.WorkersAreIdle() })
}

type object [64]int

//go:noinline
func newObject() (*object, weak.Pointer[object]) {
	o := new(object)
	return o, weak.Make(o)
}

// A duet runs two functions in turn, on two stacks and one g. parent starts, and each calls swap to let the other go on.
// If child returns, that is its last swap.
type duet func(t *testing.T, parent, child func(swap func()))

func coroutineDuet(t *testing.T, parent, child func(swap func())) {
	c := coroutine(t, func() { child(weft.Suspend) })
	parent(func() { c.Resume() })
	for !c.Done() {
		c.Resume()
	}
}

// tickerDuet's child is interrupted, and its handler suspends it.
func tickerDuet(t *testing.T, parent, child func(swap func())) {
	var wanted atomic.Bool
	ticker, err := timer.Start(time.Millisecond, func() {
		if wanted.Load() {
			weft.Suspend()
			wanted.Store(false)
		}
	})
	require.NoError(t, err)
	defer ticker.Stop()
	coroutineDuet(t, parent, func(func()) {
		guard := timer.Mask()
		child(func() {
			guard.Restore()
			for wanted.Store(true); wanted.Load(); {
			}
			guard = timer.Mask()
		})
		guard.Restore()
	})
}

// threadDuet's threads are masked but in pause, so that they keep their CPU while they sleep in Go.
func threadDuet(cfg uthread.Config, pause func()) duet {
	return func(t *testing.T, parent, child func(swap func())) {
		var turn atomic.Int32
		play := func(self int32, part func(swap func())) {
			awaitTurn := func() timer.IntrGuard {
				for turn.Load() != self {
					pause()
				}
				return timer.Mask()
			}
			guard := awaitTurn()
			part(func() {
				guard.Restore()
				turn.Store(1 - self)
				guard = awaitTurn()
			})
			turn.Store(1 - self)
			guard.Restore()
		}
		rig.Run(t, cfg, func() {
			uthread.Go(func() { play(1, child) })
			play(0, parent)
		})
	}
}

func eachDuet(t *testing.T, test func(t *testing.T, run duet)) {
	direct := threadDuet(rig.OneCPU, uthread.Yield)
	for name, run := range map[string]duet{
		"coroutine": coroutineDuet,
		"ticker":    tickerDuet,
		"direct":    direct,
		"home":      threadDuet(uthread.Config{CPUs: 1, Policy: policy.FIFO()}, uthread.Yield),
		"preempted": threadDuet(uthread.Config{CPUs: 1}, func() {}),
	} {
		t.Run(name, func(t *testing.T) {
			if byHand(t) {
				test(t, run)
			}
		})
	}
}

// eitherWay has first run and swap with second, as the parent and then as the child. second ends with a swap.
func eitherWay(t *testing.T, run duet, first func(swap func()), second func()) {
	run(t, first, func(swap func()) { second(); swap() })
	run(t, first, func(func()) { second() })
	run(t, func(swap func()) { swap(); second(); swap() }, first)
}

// Go has done with the g, and the scanner will find the context vacant.
func TestStackThatArrivesOnAScannedGIsScanned(t *testing.T) {
	eachDuet(t, func(t *testing.T, run duet) {
		eitherWay(t, run, func(swap func()) {
			kept, ref := newObject()
			swap()
			finishCycle()
			assert.NotNil(t, ref.Value())
			runtime.KeepAlive(kept)
		}, func() {
			gort.StartCycle()
			await(gort.GoHasScannedCaller)
		})
	})
}

// The scanner has done with the context, and Go will find another stack on the g.
func TestStackThatLeavesAnUnscannedGIsScanned(t *testing.T) {
	eachDuet(t, func(t *testing.T, run duet) {
		eitherWay(t, run, func(swap func()) {
			kept, ref := newObject()
			gort.StartCycle()
			gort.ScanContexts()
			swap()
			assert.NotNil(t, ref.Value())
			runtime.KeepAlive(kept)
		}, finishCycle)
	})
}

// The coroutine's context is clean, having been switched in this cycle. But that was on another g.
func TestCoroutineVouchesForOneGOnly(t *testing.T) {
	if !byHand(t) {
		return
	}
	c := coroutine(t, func() {
		weft.Suspend()
		finishCycle()
	})
	kept, ref := newObject()
	gort.StartCycle()
	resumed := make(chan bool)
	go func() { resumed <- c.Resume() }()
	<-resumed
	c.Resume()
	assert.NotNil(t, ref.Value())
	runtime.KeepAlive(kept)
}

// The scanner has cleaned the coroutine's context, but it was in an earlier cycle that it was switched on this g.
func TestCoroutineVouchesForOneCycleOnly(t *testing.T) {
	if !byHand(t) {
		return
	}
	coroutineDuet(t, func(swap func()) {
		for range 2 {
			kept, ref := newObject()
			gort.StartCycle()
			gort.ScanContexts()
			swap()
			assert.NotNil(t, ref.Value())
			runtime.KeepAlive(kept)
		}
	}, func(swap func()) {
		finishCycle()
		swap()
		finishCycle()
	})
}

// A ticker's contexts are pooled, so one that has been switched on one g may be the next to leave another.
func TestSwitchedContextVouchesForOneGOnly(t *testing.T) {
	if !byHand(t) {
		return
	}
	rig.Run(t, rig.OneCPU, func() {
		gort.StartCycle()
		assert.NoError(t, uthread.Go(func() {}).Join())
		defer timer.Mask().Restore()
		own, elsewhere := &tick.Current().Context, make(chan bool)
		assert.True(t, gort.VouchesForCaller(own))
		go func() { elsewhere <- gort.VouchesForCaller(own) }()
		assert.False(t, <-elsewhere)
		finishCycle()
	})
}

//go:noinline
func label() weak.Pointer[byte] {
	pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels("key", "value")))
	return weak.Make(gort.Labels())
}

// The profiler may have copied the pointer without a write barrier, relying on one when the g lets go of it.
func TestLabelsOutliveTheCycleInWhichTheirThreadEnds(t *testing.T) {
	if !byHand(t) {
		return
	}
	var ref weak.Pointer[byte]
	threadDuet(rig.OneCPU, uthread.Yield)(t, func(swap func()) {
		swap()
		finishCycle()
		assert.NotNil(t, ref.Value())
	}, func(func()) {
		ref = label()
		gort.StartCycle()
	})
}

func TestLabelsLeaveWithTheirThread(t *testing.T) {
	if !byHand(t) {
		return
	}
	threadDuet(rig.OneCPU, uthread.Yield)(t, func(swap func()) {
		ref := label()
		gort.StartCycle()
		gort.ScanContexts()
		swap()
		assert.NotNil(t, ref.Value())
	}, func(swap func()) {
		finishCycle()
		gort.StartCycle() // and a whole cycle while it is suspended
		finishCycle()
	})
}

func TestCycleWaitsForTheScanner(t *testing.T) {
	if !byHand(t) {
		return
	}
	coroutineDuet(t, func(swap func()) {
		swap()
		gort.StartCycle()
		await(gort.GoHasScannedCaller)
		time.Sleep(100 * time.Millisecond)
		assert.True(t, gort.Marking())
		finishCycle()
	}, func(swap func()) { swap() })
}

// The scanner is preempted between batches, and Go's own workers then find nothing to do.
func TestCycleWaitsForASlowScanner(t *testing.T) {
	if !byHand(t) {
		return
	}
	var refs []weak.Pointer[object]
	for range 40 {
		c := coroutine(t, func() {
			kept, ref := newObject()
			refs = append(refs, ref)
			descend(20_000, weft.Suspend)
			runtime.KeepAlive(kept)
		})
		defer c.Close()
		c.Resume()
	}
	gort.StartCycle()
	finishCycle()
	for _, ref := range refs {
		require.NotNil(t, ref.Value())
	}
}

func TestHookScansByItselfIfTheSemaphoreIsTaken(t *testing.T) {
	if !byHand(t) {
		return
	}
	coroutineDuet(t, func(swap func()) {
		swap()
		giveBack := gort.TakeSemaphore()
		gort.StartCycle()
		giveBack()
		await(func() bool { return !gort.Marking() })
		assert.False(t, gort.ReleaseCycle())
	}, func(swap func()) {
		kept, ref := newObject()
		swap()
		assert.NotNil(t, ref.Value())
		runtime.KeepAlive(kept)
	})
}

// The switch scans a stack whose objects are gone, in a cycle that the hook has not seen either.
func TestMissedCycleIsNamedAndIsNoCrash(t *testing.T) {
	if !rig.InChild() {
		out, err := rig.Child(t, "GOGC=off", "GOMAXPROCS=1")
		require.Error(t, err)
		require.Contains(t, out, "another library called sync.runtime_registerPoolCleanup")
		return
	}
	c := coroutine(t, func() {
		kept := make([]*int, 1<<20) // which has a span to itself
		weft.Suspend()
		runtime.KeepAlive(kept)
	})
	c.Resume()
	gort.MissCycles(contextOf(c), rig.TakePoolCleanup)
	c.Resume()
}

func TestNobodyTouchesAStackThatIsBeingScanned(t *testing.T) {
	for name, touch := range map[string]func(*weft.Coroutine){
		"resume":  func(c *weft.Coroutine) { c.Resume() },
		"free":    (*weft.Coroutine).Close,
		"callers": func(c *weft.Coroutine) { contextOf(c).Callers(10) },
		"chain":   func(c *weft.Coroutine) { gort.Owner(contextOf(c)) },
	} {
		t.Run(name, func(t *testing.T) {
			if !byHand(t, "GOMAXPROCS=4") {
				return
			}
			c := coroutine(t, func() {})
			gort.StartCycle()
			await(gort.GoHasScannedCaller)
			giveUp := gort.Claim(contextOf(c))
			var givenUp atomic.Bool
			sleeping := make(chan struct{})
			go func() {
				close(sleeping)
				_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(50*time.Millisecond))), nil)
				givenUp.Store(true)
				giveUp()
			}()
			<-sleeping
			touch(c)
			assert.True(t, givenUp.Load())
			finishCycle()
		})
	}
}
