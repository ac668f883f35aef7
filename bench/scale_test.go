package bench

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// timeTurns times at least three turns for each of n threads, after all have started. A policy need not be fair,
// so whoever is running takes the next turn; every thread is in the policy's hands meanwhile.
func timeTurns(b *testing.B, n int, turn func(id int)) {
	total, taken := max(b.N, 3*n), 0
	var start time.Time
	all, started, main := make([]*uthread.Thread, n), 0, uthread.Self()
	for id := range all {
		all[id] = uthread.Go(func() {
			if started++; started == n {
				main.Unpark()
			}
			uthread.Park()
			for ; taken < total; turn(id) {
				if taken++; taken == total {
					b.ReportMetric(float64(time.Since(start))/float64(total), "ns/op")
				}
			}
		}, uthread.Unpreemptible()) // for the counters' sake
	}
	uthread.Park()
	main.SetPreemptible(false)
	for _, t := range all {
		t.Unpark()
	}
	start = time.Now()
	for _, t := range all {
		must(t.Join())
	}
}

// The cost of one yield or one sleep as the number of threads grows. Gosched does the same work at any size,
// so its rise is what the caches cost.
func BenchmarkScale(b *testing.B) {
	for _, n := range []int{1000, 30_000, 1_000_000} {
		b.Run(fmt.Sprint("threads=", n), func(b *testing.B) {
			inGo(b, "go", 1, func(b *testing.B) { timeYields(b, goroutines, n, yieldGoroutine) })
			inWeft(b, "RoundRobin", uthread.Config{CPUs: 1}, func(b *testing.B) { timeYields(b, threads, n, yieldThread) })
			for _, p := range policies {
				inWeft(b, p.name, uthread.Config{CPUs: 1, Policy: p.Policy}, func(b *testing.B) {
					timeTurns(b, n, func(int) { uthread.Yield() })
				})
			}
			// In simulated time every thread really is asleep, and no time goes on waiting for one.
			inWeft(b, "Sleep", uthread.Config{CPUs: 1, Virtual: true}, func(b *testing.B) {
				timeTurns(b, n, func(id int) { uthread.Sleep(time.Second + time.Duration(id*7919%n)) })
			})
		})
	}
}

// The cost of one hand-over of a Mutex as its queue grows.
func BenchmarkManyWaiters(b *testing.B) {
	drain := func(b *testing.B, n int, l sync.Locker, spawn func(func()), wait func(), yield func(rounds int)) {
		var total time.Duration
		rounds := max(b.N/n, 1)
		for range rounds {
			var arrived atomic.Int64
			l.Lock()
			for range n {
				spawn(func() { arrived.Add(1); l.Lock(); defer l.Unlock() })
			}
			for arrived.Load() < int64(n) {
				yield(1)
			}
			start := time.Now()
			l.Unlock()
			wait()
			total += time.Since(start)
		}
		b.ReportMetric(float64(total)/float64(rounds*n), "ns/op")
	}
	for _, n := range []int{1000, 100_000} {
		b.Run(fmt.Sprint("waiters=", n), func(b *testing.B) {
			inGo(b, "go", 1, func(b *testing.B) {
				var all sync.WaitGroup
				drain(b, n, new(sync.Mutex), all.Go, all.Wait, yieldGoroutine)
			})
			inWeft(b, "Priority", uthread.Config{CPUs: 1, Policy: policy.Priority()}, func(b *testing.B) {
				var all sync2.WaitGroup
				drain(b, n, new(sync2.Mutex), all.Go, all.Wait, yieldThread)
			})
		})
	}
}
