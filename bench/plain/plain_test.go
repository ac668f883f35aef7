package plain

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"time"
)

func team(n int, fn func(id int)) {
	var wg sync.WaitGroup
	for id := range n {
		wg.Go(func() { fn(id) })
	}
	wg.Wait()
}

func got[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// In each ping-pong, one operation is one message.
func BenchmarkChanPingPong(b *testing.B) {
	there, back := make(chan int), make(chan int)
	team(2, func(id int) {
		for i := range b.N / 2 {
			if id == 1 {
				back <- <-there
			} else if there <- i; <-back != i {
				b.Error("the wrong value came back")
			}
		}
	})
}

// Each unlocks the Mutex that the other waits for.
func BenchmarkMutexPingPong(b *testing.B) {
	var turns [2]sync.Mutex
	turns[1].Lock()
	team(2, func(id int) {
		for range b.N / 2 {
			turns[id].Lock()
			turns[1-id].Unlock() //nolint:staticcheck // the lock is a signal
		}
	})
}

func BenchmarkSelectPingPong(b *testing.B) {
	ctx, cancel := context.WithCancel(b.Context())
	defer cancel()
	c := [2]chan int{make(chan int, 1), make(chan int, 1)}
	c[0] <- 0
	team(2, func(id int) {
		for range b.N / 2 {
			select {
			case n := <-c[id]:
				c[1-id] <- n + 1
			case <-ctx.Done():
			}
		}
	})
}

// One operation is one goroutine, of a hundred that are started and waited for.
func BenchmarkSpawn(b *testing.B) {
	for range b.N / 100 {
		team(100, func(int) {})
	}
}

// One operation is a context with a timeout that is not reached, and a message.
func BenchmarkTimeouts(b *testing.B) {
	c := make(chan int)
	team(16, func(id int) {
		for range b.N / 8 {
			if id%2 == 0 {
				c <- id
				continue
			}
			ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
			select {
			case <-c:
			case <-ctx.Done():
				b.Error("it timed out")
			}
			cancel()
		}
	})
}

func resident() float64 {
	debug.FreeOSMemory()
	var size, pages float64
	got(fmt.Sscan(string(got(os.ReadFile("/proc/self/statm"))), &size, &pages))
	return pages * float64(os.Getpagesize())
}

// The sleepers are left asleep, and one round takes longer than a usual run, so there is no second.
func BenchmarkSleepers(b *testing.B) {
	const n = 1_000_000
	before := resident()
	var started sync.WaitGroup
	started.Add(n)
	for range n {
		go func() {
			started.Done()
			time.Sleep(time.Hour)
		}()
	}
	started.Wait()
	runtime.GC()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric((resident()-before)/n, "B/parked")
}
