package core_test

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

var hostileCollector = []string{"GODEBUG=clobberfree=1", "GOGC=5"}

type tree struct {
	left, right *tree
	label       string
}

//go:noinline
func grow(depth, label int) *tree {
	if depth == 0 {
		return nil
	}
	return &tree{grow(depth-1, label+1), grow(depth-1, label+2), strconv.Itoa(1000 + label)}
}

func (n *tree) check(depth, label int) {
	switch {
	case depth == 0 && n == nil:
	case n == nil || n.label != strconv.Itoa(1000+label):
		panic("a tree has been corrupted")
	default:
		n.left.check(depth-1, label+1)
		n.right.check(depth-1, label+2)
	}
}

// dive keeps a tree in each of many frames while pause runs.
//
//go:noinline
func dive(depth int, pause func()) {
	if depth == 0 {
		pause()
		return
	}
	kept := grow(1, depth)
	dive(depth-1, pause)
	kept.check(1, depth)
}

func recoverWithTrees(id int) {
	defer func() {
		uthread.Yield()
		if _, ok := recover().(runtime.Error); !ok {
			panic("a nil dereference was not recovered")
		}
	}()
	for i := range 3 { // a loop puts these on the heap
		defer grow(2, id+i).check(2, id+i)
	}
	uthread.Yield()
	var missing *tree
	missing.left = grow(1, 0)
}

func TestObjectsOnlyThreadsCanReachSurvive(t *testing.T) {
	if !rig.Isolate(t, hostileCollector...) {
		return
	}
	var collections debug.GCStats
	rig.Run(t, uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond}, func() {
		var done atomic.Bool
		uthread.Go(func() {
			defer done.Store(true)
			for collections.NumGC < 60 || rig.Stats().Preemptions < 300 {
				uthread.Sleep(5 * time.Millisecond)
				debug.ReadGCStats(&collections)
			}
		})
		rig.Team(t, 60, func(id int) {
			for !done.Load() {
				big := grow(7, id)
				byName := map[string]*tree{}
				for i := range 10 {
					byName[fmt.Sprint("k", i)] = grow(2, i)
				}
				recoverWithTrees(id)
				dive(id*5, func() { uthread.Sleep(time.Duration(id%3) * time.Millisecond) })
				text, _ := json.Marshal([]int{id})
				require.JSONEq(t, fmt.Sprintf("[%d]", id), string(text))
				big.check(7, id)
				byName["k7"].check(2, 7)
			}
		})
	})
}

// parkAcrossCycles leaves stacks of many sizes parked through several cycles, and then changes them and does it again.
func parkAcrossCycles(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		var threads []*uthread.Thread
		for _, depth := range []int{1, 30, 500, 5000} {
			threads = append(threads, uthread.Go(func() {
				dive(depth, uthread.Park)
				dive(depth+3, uthread.Park)
			}))
		}
		for range 2 {
			for _, thread := range threads {
				rig.Await(t, "it parks", func() bool { return thread.State() >= uthread.Blocked })
			}
			for range 6 {
				runtime.GC()
				uthread.Sleep(time.Millisecond)
			}
			for _, thread := range threads {
				thread.Unpark()
			}
		}
	})
}

func TestParkedThreadsKeepTheirObjectsOverManyCycles(t *testing.T) {
	if rig.Isolate(t, hostileCollector...) {
		parkAcrossCycles(t)
	}
}

func TestWithoutTheHookTheyDoNot(t *testing.T) {
	if rig.InChild() {
		gort.DisableHook()
		parkAcrossCycles(t)
		return
	}
	out, err := rig.Child(t, hostileCollector...)
	require.Error(t, err, out)
}

func TestEndedThreadsAreFreed(t *testing.T) {
	stackBytes := func() uint64 {
		rig.Collect()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return m.StackInuse
	}
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		const threads = 2000
		var objects [threads]weak.Pointer[tree]
		var local uthread.Local[*tree]
		var handles []*uthread.Thread
		var parked atomic.Int32
		gate := sync2.NewChan[*tree](0)
		before := stackBytes()
		for id := range threads {
			object := grow(1, id)
			objects[id] = weak.Make(object)
			handles = append(handles, uthread.Go(func() {
				local.Set(object)
				dive(id%2*400, func() { // small stacks are kept for reuse, and large ones are not
					parked.Add(1)
					gate.Recv()
				})
				object.check(1, id)
			}))
		}
		rig.Await(t, "all are parked", func() bool { return parked.Load() == threads })
		peak := stackBytes()
		gate.Close()
		for _, handle := range handles {
			require.NoError(t, handle.Join())
		}
		rig.Await(t, "the stacks are freed", func() bool { return stackBytes() < before+(peak-before)/4 })
		kept := 0
		for _, object := range objects {
			if object.Value() != nil {
				kept++
			}
		}
		require.Zero(t, kept)
		runtime.KeepAlive(handles)
	})
}

func TestUnboundedRecursionEndsTheProgramAsInGo(t *testing.T) {
	if rig.InChild() {
		debug.SetMaxStack(8 << 20)
		rig.Run(t, rig.OneCPU, func() { dive(-1, nil) })
	}
	out, err := rig.Child(t)
	require.Error(t, err)
	require.Contains(t, out, "stack overflow")
	require.Contains(t, out, "core_test.dive")
}

func TestAnotherLibraryMayTakeTheHookFirst(t *testing.T) {
	if !rig.Isolate(t, hostileCollector...) {
		return
	}
	rig.TakePoolCleanup()
	parkAcrossCycles(t)
	require.Positive(t, rig.PoolCleanups(), "weft must go on calling it")

	rig.TakePoolCleanup() // later too, while no thread exists
	runtime.GC()
	parkAcrossCycles(t)
}

func TestHookTakenWhileThreadsRunIsFatalOrHarmless(t *testing.T) {
	if rig.InChild() {
		rig.Run(t, rig.OneCPU, func() {
			victim := uthread.Go(func() { dive(30, uthread.Park) })
			uthread.Yield()
			rig.TakePoolCleanup()
			rig.Collect()
			victim.Unpark()
		})
		os.Exit(0)
	}
	if out, err := rig.Child(t, hostileCollector...); err != nil {
		require.Contains(t, out, "another library called sync.runtime_registerPoolCleanup")
	}
}
