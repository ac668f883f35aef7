// Package sound has correct tests, which can all be searched.
package sound

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

var setUp bool

func TestMain(m *testing.M) {
	setUp = true
	fmt.Println("set up")
	m.Run()
}

func TestOutput(t *testing.T) {
	require.True(t, setUp)
	t.Log("logged")
	fmt.Println("printed")
	t.Run("with space", func(t *testing.T) { t.Run("a/b", func(t *testing.T) { t.Log("two\nlines"); t.Attr("key", "a value") }) })
	t.Run("skipped", func(t *testing.T) { t.Skip("not today") })
}

func TestSkip(t *testing.T) { t.Skip("never") }

func TestYearOfSleep(t *testing.T) {
	t.Parallel()
	start := time.Now()
	require.Equal(t, 2026, start.UTC().Year())
	ticker := time.NewTicker(24 * time.Hour)
	defer ticker.Stop()
	for range 365 {
		<-ticker.C
	}
	require.InDelta(t, 365*24, time.Since(start).Hours(), 0.01)
	require.True(t, time.Now().Before(time.Now()))
}

func TestWatchdogStaysQuiet(t *testing.T) {
	time.AfterFunc(time.Minute, func() { panic("too slow") }) // never stopped
	go time.Sleep(time.Hour)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	done := make(chan bool)
	go func() {
		yield(100)
		close(done)
	}()
	select {
	case <-done:
	case <-ctx.Done():
		t.Fatal(ctx.Err())
	}
}

func TestSpinsUntilASleeperWakes(t *testing.T) {
	var woken atomic.Bool
	time.AfterFunc(time.Second, func() { woken.Store(true) })
	for !woken.Load() {
	}
	for start := time.Now(); time.Since(start) < time.Millisecond; {
	}
}

// inTime fails the test if its watchdog fires before fn returns.
func inTime(t *testing.T, fn func()) {
	done := make(chan bool)
	go func() {
		fn()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(time.Second):
		t.Fatal("too slow")
	}
}

func yield(times int) {
	for range times {
		runtime.Gosched()
	}
}

func TestLongWorkThatLooksLikePolling(t *testing.T) { inTime(t, func() { yield(1500) }) }

func TestWorkThatPollsForAMoment(t *testing.T) {
	TestSpinsUntilASleeperWakes(t)
	var n atomic.Int32 // on the heap, or it would make no steps
	inTime(t, func() {
		for range 500 {
			n.Add(1)
		}
		yield(3)
	})
}

func TestTickerThatIsLeftRunning(t *testing.T) {
	seldom := make(chan bool)
	onward := make(chan bool)
	go func() {
		for range onward {
		}
	}()
	go func() {
		for v := range seldom {
			onward <- v
		}
	}()
	go func() {
		for n := 1; ; n++ {
			if time.Sleep(time.Second); n%10_000 == 0 {
				seldom <- true
			}
		}
	}()
}

var (
	journal sync.Mutex
	index   sync.RWMutex
)

func TestTickerThatIsDroppedWithLocks(t *testing.T) {
	hold := func() {
		journal.Lock()
		defer journal.Unlock()
		index.Lock()
		defer index.Unlock()
		time.Sleep(time.Second)
	}
	hold()
	go func() {
		for {
			hold()
		}
	}()
}

func TestCondPipePoolAndPull(t *testing.T) {
	var mu sync.RWMutex
	cond, ready := sync.NewCond(&mu), false
	r, w := io.Pipe()
	go func() {
		mu.Lock()
		for !ready {
			cond.Wait()
		}
		mu.Unlock()
		w.CloseWithError(json.NewEncoder(w).Encode(map[string]int{"a": 1}))
	}()
	mu.Lock()
	ready = true
	mu.Unlock()
	cond.Broadcast()
	text, err := io.ReadAll(r)
	require.NoError(t, err)
	require.JSONEq(t, `{"a": 1}`, string(text))

	next, stop := iter.Pull(slices.Values([]int{7}))
	defer stop()
	c := make(chan int, 1)
	v, _ := next()
	reflect.Select([]reflect.SelectCase{{Dir: reflect.SelectSend, Chan: reflect.ValueOf(c), Send: reflect.ValueOf(v)}})
	require.Equal(t, 7, <-c)
}

func TestMapOfPointersIsStillAMap(t *testing.T) {
	m, sum := map[any]int{}, 0
	for i := range 100 {
		m[&i] = i
	}
	for key, i := range m {
		for other, j := range m {
			if j == 99-i {
				delete(m, other)
			}
		}
		require.Equal(t, i, *key.(*int))
		sum += min(i, 99-i)
	}
	require.Equal(t, 49*50/2, sum)
}

func TestBubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		require.Equal(t, 2000, start.UTC().Year())
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		var wg sync.WaitGroup
		wg.Go(func() { <-time.After(time.Second) })
		wg.Wait()
		time.Sleep(4*time.Second - 1)
		synctest.Wait()
		require.NoError(t, ctx.Err())
		time.Sleep(1)
		synctest.Wait()
		require.Error(t, ctx.Err())
		require.Equal(t, 5*time.Second, time.Since(start))
		called := false
		time.AfterFunc(0, func() { called = true })
		synctest.Wait()
		require.True(t, called)
	})
}

func TestFilesAndCleanups(t *testing.T) {
	t.Setenv("SOUND", "1")
	deadline, _ := t.Deadline()
	require.Positive(t, time.Until(deadline))
	require.Equal(t, "1m0s 8", fmt.Sprint(flag.Lookup("test.timeout").Value, flag.Lookup("test.parallel").Value))
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o666))
	require.Eventually(t, func() bool { return os.Remove(file) == nil }, time.Second, time.Millisecond)
}

var shared int

func TestLockedCounterInAGlobal(t *testing.T) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	shared = 0
	for range 3 {
		wg.Go(func() {
			runtime.KeepAlive(make([]byte, 1<<17)) // so that collections begin in threads
			mu.Lock()
			defer mu.Unlock()
			shared++
		})
	}
	wg.Wait()
	require.Equal(t, 3, shared)
}

func TestIntrinsics(t *testing.T) {
	require.Equal(t, 1, subtle.ConstantTimeByteEq(byte(shared), byte(shared)))
}
