package gort_test

import (
	"context"
	"io"
	"runtime"
	"runtime/metrics"
	"runtime/trace"
	"sync/atomic"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft"
	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

// descend calls bottom beneath many frames.
//
//go:noinline
func descend(depth int, bottom func()) {
	if depth == 0 {
		bottom()
	} else {
		descend(depth-1, bottom)
	}
}

// eachKindOfStack runs body in a coroutine and in threads. Its aside collects while body's stack is not on a g.
func eachKindOfStack(t *testing.T, body func(t *testing.T, aside func(func()))) {
	t.Run("coroutine", func(t *testing.T) {
		var job func()
		c := coroutine(t, func() { body(t, func(fn func()) { job = fn; weft.Suspend() }) })
		for c.Resume() {
			job()
		}
	})
	t.Run("resumer", func(t *testing.T) { body(t, func(fn func()) { coroutine(t, fn).Resume() }) })
	t.Run("thread", func(t *testing.T) {
		rig.Run(t, rig.OneCPU, func() { body(t, func(fn func()) { assert.NoError(t, uthread.Go(fn).Join()) }) })
	})
}

func TestDeadVariablesKeepNothingAlive(t *testing.T) {
	eachKindOfStack(t, func(t *testing.T, aside func(func())) {
		for _, collect := range []func(){runtime.GC, func() { aside(runtime.GC) }} {
			kept, ref := newObject()
			collect()
			assert.NotNil(t, ref.Value())
			runtime.KeepAlive(kept)
			collect()
			assert.Nil(t, ref.Value())
		}
	})
}

func TestClosureIsNotKeptForAsLongAsItsThread(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		pool, err := uthread.NewExecutor(1)
		require.NoError(t, err)
		for _, start := range []func(func() (bool, error)) *uthread.Future[bool]{
			func(fn func() (bool, error)) *uthread.Future[bool] { return uthread.Async(fn) },
			func(fn func() (bool, error)) *uthread.Future[bool] { f, _ := uthread.Submit(pool, fn); return f },
		} {
			captured, ref := newObject()
			assert.True(t, rig.FutureValue(t, start(func() (bool, error) {
				captured[0]++
				runtime.GC()
				return ref.Value() == nil, nil
			})))
		}
	})
}

func stackBytes() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// It moves in the middle of a panic, with defer records on the stack and the heap, and pointers between frames.
func TestSuspendedStackShrinksAndStillWorks(t *testing.T) {
	eachKindOfStack(t, func(t *testing.T, aside func(func())) {
		steps := 0
		defer func() {
			assert.Equal(t, "moving", recover())
			assert.Equal(t, 3, steps)
			require.NoError(t, trace.Start(io.Discard)) // the tracer follows frame pointers
			trace.Log(context.Background(), "", "")
			trace.Stop()
		}()
		for range 2 {
			defer func() { steps++ }()
		}
		defer func(step *int) {
			descend(500_000, func() {})
			aside(func() {
				grown := stackBytes()
				for range 8 {
					runtime.GC()
				}
				assert.Less(t, stackBytes()+4<<20, grown)
			})
			*step++
		}(&steps)
		panic("moving")
	})
}

func TestContextFollowsItsStack(t *testing.T) {
	c := coroutine(t, func() {
		for range 2 { // with a defer in a loop, the others have records too
			defer func() {}()
		}
		defer func() {}()
		descend(10_000, func() {})
		weft.Suspend()
	})
	defer c.Close()
	c.Resume()
	grown := contextOf(c).StackSize()
	runtime.GC()
	require.Less(t, contextOf(c).StackSize(), grown)
	require.True(t, gort.OnOwnStack(contextOf(c)))
}

func TestPacerAllowsForSuspendedStacks(t *testing.T) {
	eachKindOfStack(t, func(t *testing.T, aside func(func())) {
		descend(100_000, func() { aside(runtime.GC) })
		sample := []metrics.Sample{{Name: "/gc/scan/stack:bytes"}}
		metrics.Read(sample)
		assert.Greater(t, sample[0].Value.Uint64(), uint64(1<<20))
	})
}

func TestPacerKnowsTheSizeOfEveryStack(t *testing.T) {
	if !rig.Isolate(t, "GOGC=off") {
		return
	}
	require.NoError(t, tick.Bind())
	before := gort.CountedStacks()
	check := suspendMany(t, 1000)
	assert.Greater(t, gort.CountedStacks(), before+1<<20)
	check()
	assert.Less(t, int64(gort.CountedStacks()-before), int64(1<<20))
}

// When a thread is dropped, its TCB lets go of the block a moment before the stack is freed.
func TestScanKeepsTheRegistersOfAnInterruptedStack(t *testing.T) {
	if !byHand(t) {
		return
	}
	c := coroutine(t, weft.Suspend)
	c.Resume()
	block := weak.Make(gort.PretendInterrupted(contextOf(c)))
	gort.StartCycle()
	finishCycle()
	assert.NotNil(t, block.Value())
}

type box struct{ kept *object }

// spinWith makes no call, so its arguments are in registers alone.
//
//go:noinline
//go:norace
func spinWith(kept *object, onStack *box, state *uint32) (*object, *object) {
	for fence.StoreRelease(state, 1); atomic.LoadUint32(state) == 1; {
	}
	return kept, onStack.kept
}

//go:noinline
func spinBelowDeadObject(state *uint32, refs *[3]weak.Pointer[object]) {
	var dead, kept *object
	var onStack box
	dead, refs[0] = newObject()
	kept, refs[1] = newObject()
	onStack.kept, refs[2] = newObject()
	descend(5000, func() {}) // so that the stack is fit to shrink
	runtime.KeepAlive(dead)
	timer.Mask().Restore()
	a, b := spinWith(kept, &onStack, state)
	a[0], b[0] = 1, 1
}

func TestOnlyTheInterruptedFrameIsScannedConservatively(t *testing.T) {
	if !rig.Isolate(t, "GOGC=off", "GODEBUG=clobberfree=1") {
		return
	}
	for _, crowded := range []bool{false, true} {
		rig.Run(t, uthread.Config{CPUs: 1}, func() {
			var state uint32
			var refs [3]weak.Pointer[object]
			var spinner atomic.Pointer[gort.Context]
			thread := uthread.Go(func() {
				spinner.Store(&tick.Current().Context)
				spinBelowDeadObject(&state, &refs)
			})
			guard := timer.Mask()
			for atomic.LoadUint32(&state) == 0 || !spinner.Load().Interrupted() {
				uthread.Yield()
			}
			size, undo := spinner.Load().StackSize(), func() {}
			if crowded {
				undo = gort.CrowdRegisters(spinner.Load())
			}
			runtime.GC()
			undo()
			assert.Equal(t, size, spinner.Load().StackSize())
			assert.True(t, crowded || refs[0].Value() == nil, "a dead variable of an outer frame")
			assert.NotNil(t, refs[1].Value(), "a register")
			assert.NotNil(t, refs[2].Value(), "a variable that only a register points to")
			atomic.StoreUint32(&state, 2)
			guard.Restore()
			assert.NoError(t, thread.Join())
		})
	}
}
