// Package broken has tests with a bug each, which nearly all pass under go test.
package broken

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func twice(f func()) {
	var wg sync.WaitGroup
	wg.Go(f)
	wg.Go(f)
	wg.Wait()
}

func TestAtomicMethods(t *testing.T) {
	var n atomic.Int64
	twice(func() { n.Store(n.Load() + 1) })
	require.EqualValues(t, 2, n.Load())
}

func TestAtomicFunctions(t *testing.T) {
	var n int32
	twice(func() { atomic.StoreInt32(&n, atomic.LoadInt32(&n)+1) })
	if n != 2 {
		t.Fatalf("counted %d", n)
	}
}

func TestSyncMap(t *testing.T) {
	var m sync.Map
	var made atomic.Int32
	twice(func() {
		if _, ok := m.Load("key"); !ok {
			m.Store("key", made.Add(1))
		}
	})
	require.EqualValues(t, 1, made.Load())
}

var first, second sync.Mutex

func lockBoth(a, b *sync.Mutex) {
	a.Lock()
	defer a.Unlock()
	b.Lock()
	defer b.Unlock()
}

func TestLockOrder(t *testing.T) {
	var wg sync.WaitGroup
	wg.Go(func() { lockBoth(&first, &second) })
	lockBoth(&second, &first)
	wg.Wait()
}

func TestDeadlockBehindATicker(t *testing.T) {
	go func() {
		for range time.Tick(time.Second) {
		}
	}()
	ready := make(chan bool)
	go func() {
		select {
		case ready <- true:
		default:
		}
	}()
	<-ready
}

func TestLeak(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	answer := make(chan int)
	go func() { answer <- 42 }()
	go cancel()
	select {
	case <-answer:
	case <-ctx.Done():
	}
}

func TestPanic(t *testing.T) {
	done := make(chan bool)
	twice(func() {
		select {
		case <-done:
		default:
			close(done)
		}
	})
}

func TestFatalError(t *testing.T) {
	var mu sync.Mutex
	mu.Lock()
	var held atomic.Bool
	held.Store(true)
	twice(func() {
		if held.Load() {
			held.Store(false)
			mu.Unlock()
		}
	})
}

func TestExit(t *testing.T) {
	var n atomic.Int32
	if twice(func() { n.Store(n.Load() + 1) }); n.Load() != 2 {
		log.Fatal("lost one")
	}
}

func TestLivelock(t *testing.T) {
	var wants [2]atomic.Bool
	var next atomic.Int32
	twice(func() {
		me := next.Add(1) - 1
		for wants[me].Store(true); wants[1-me].Load(); {
			runtime.Gosched()
		}
		wants[me].Store(false)
	})
}

func TestSelect(t *testing.T) {
	a, b := make(chan int, 1), make(chan int, 1)
	a <- 1
	b <- 2
	select {
	case <-a:
	case <-b:
		t.Error("took the second")
	}
}

func TestTimersThatTie(t *testing.T) {
	var done atomic.Bool
	time.AfterFunc(time.Hour, func() { done.Store(true) })
	time.Sleep(time.Hour)
	require.False(t, done.Load())
}

func TestRandom(t *testing.T) { require.NotEqual(t, 7, rand.IntN(10)) }

func TestMapOfPointers(t *testing.T) {
	m := map[*int]bool{}
	for i := range 40 {
		m[&i] = true
	}
	var mu sync.Mutex
	keys := slices.Collect(maps.Keys(m))
	for range *keys[0] + *keys[1] { // so that the steps depend on the order
		mu.Lock()
		mu.Unlock()
	}
	require.NotEqual(t, 20, *keys[0])
}

func TestParallelSubtests(t *testing.T) {
	var n atomic.Int32
	t.Cleanup(func() { require.EqualValues(t, 2, n.Load()) })
	for _, name := range []string{"one", "two"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n.Store(n.Load() + 1)
		})
	}
}

func TestBubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n atomic.Int32
		for range 2 {
			go func() {
				time.Sleep(time.Second)
				n.Store(n.Load() + 1)
			}()
		}
		time.Sleep(time.Second)
		synctest.Wait()
		require.EqualValues(t, 2, n.Load())
	})
}

var table = sync.OnceValue(func() *sync.Map {
	m := new(sync.Map)
	m.Store(1, 1)
	return m
})

func TestAfterLazyInitialisation(t *testing.T) {
	table()
	TestAtomicMethods(t)
}

func TestAlways(t *testing.T) {
	t.Run("inner", func(*testing.T) {})
	t.Run("inner/most", func(t *testing.T) { t.Error("plain wrong") })
}

func TestOneAmongMany(t *testing.T) {
	var a, b atomic.Int32
	var wg sync.WaitGroup
	for range 99 {
		wg.Go(func() {
			a.Store(1)
			b.Store(1)
		})
	}
	wg.Go(func() {
		if a.Load() == 1 && b.Load() == 0 {
			t.Error("saw one without the other")
		}
	})
	wg.Wait()
}

var (
	instance atomic.Pointer[int]
	made     atomic.Int32
)

func TestFirstUse(t *testing.T) {
	twice(func() {
		if instance.Load() == nil {
			made.Add(1)
			instance.Store(new(int))
		}
	})
	require.EqualValues(t, 1, made.Load())
}

var once sync.Once

func TestFirstUseSeldom(t *testing.T) {
	once.Do(func() {
		runtime.Gosched()
		require.NotEqual(t, 3, rand.IntN(6))
	})
}

func TestPanicsSoonAfter(t *testing.T) {
	time.AfterFunc(time.Microsecond, func() { panic("late") })
}

func TestPrintsStacksAsItGivesUp(t *testing.T) {
	done := make(chan bool)
	go func() {
		TestLockOrder(t)
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(time.Second):
		stacks := make([]byte, 100)
		t.Fatalf("stuck: %s, %d", stacks[:runtime.Stack(stacks, true)], made.Load())
	}
}

func TestLeakInTheLibrary(t *testing.T) {
	r, _ := io.Pipe()
	go io.Copy(io.Discard, r)
}

func TestGoexit(t *testing.T) { runtime.Goexit() }

func TestAfterPolling(t *testing.T) {
	var woken atomic.Bool
	time.AfterFunc(time.Second, func() { woken.Store(true) })
	for !woken.Load() {
	}
	TestAtomicMethods(t)
}

func TestStepsWhileUnwinding(t *testing.T) {
	var n atomic.Int32
	twice(func() {
		defer func() { _ = recover() }()
		defer n.Store(n.Load() + 1)
		panic("unwinds")
	})
	require.EqualValues(t, 2, n.Load())
}

func TestCollectsOnceItHasFailed(t *testing.T) {
	t.Cleanup(func() {
		if t.Failed() {
			runtime.GC()
		}
	})
	TestAtomicMethods(t)
}

var spoilt bool

// The date keeps it from failing as usual.
func TestSpoilsItsNextRuns(t *testing.T) {
	c := make(chan int, 2)
	go func() { c <- 1 }()
	go func() { c <- 2 }()
	spoilt = spoilt || <-c == 1 && time.Now().Format(time.DateOnly) < "2026-01-02"
	require.False(t, spoilt)
}

func TestOrderOfASyncMap(t *testing.T) {
	_, _ = json.Marshal(0) // which makes one of its own, in the first run only
	var m sync.Map
	for key := range 8 {
		m.Store(key, true)
	}
	for key := range m.Range {
		require.NotEqual(t, 3, key)
		break
	}
}

func TestSetenvInParallel(t *testing.T) {
	t.Parallel()
	t.Setenv("BROKEN", "1")
}

var neighbours [2]*int64

func TestLeakAtALockAmongLiveData(t *testing.T) {
	go func() {
		for range time.Tick(time.Second) {
		}
	}()
	neighbours[0] = new(int64)
	mu := new(sync.Mutex)
	neighbours[1] = new(int64)
	mu.Lock()
	go func() { mu.Lock() }()
}
