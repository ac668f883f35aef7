package bench

import (
	"fmt"
	"iter"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weft/weft"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

// One operation is one switch, in either direction.
func BenchmarkSwitch(b *testing.B) {
	inGo(b, "go", 1, func(b *testing.B) {
		next, stop := iter.Pull(func(yield func(struct{}) bool) {
			for yield(struct{}{}) {
			}
		})
		defer stop()
		for range b.N / 2 {
			next()
		}
	})
	inGo(b, "weft", 1, func(b *testing.B) {
		c, err := weft.New(func() {
			for {
				weft.Suspend()
			}
		})
		must(err)
		defer c.Close()
		for range b.N / 2 {
			c.Resume()
		}
	})
}

// timeYields has n members call yield(rounds), and times them from when the last has started to when the last
// has finished, with none ending before then. So creation and exit are left out.
func timeYields(b *testing.B, run team, n int, yield func(rounds int)) {
	rounds := max(b.N/n, 10)
	var started, finished atomic.Int64
	var start time.Time
	run(n, func(int) {
		if started.Add(1) == int64(n) {
			start = time.Now()
		}
		for started.Load() < int64(n) {
			yield(1)
		}
		yield(rounds)
		if finished.Add(1) == int64(n) {
			b.ReportMetric(float64(time.Since(start))/float64(rounds*n), "ns/op")
		}
		for finished.Load() < int64(n) {
			yield(1)
		}
	})
}

func yieldThread(rounds int) {
	for range rounds {
		uthread.Yield()
	}
}

func yieldGoroutine(rounds int) {
	for range rounds {
		runtime.Gosched()
	}
}

func BenchmarkYield(b *testing.B) {
	for _, c := range []struct{ threads, cpus int }{{2, 1}, {10_000, 1}, {16, 1}, {16, 2}} {
		b.Run(fmt.Sprint("threads=", c.threads), func(b *testing.B) {
			versus(b, c.cpus,
				func(b *testing.B) { timeYields(b, threads, c.threads, yieldThread) },
				func(b *testing.B) { timeYields(b, goroutines, c.threads, yieldGoroutine) })
		})
	}
}

// One operation is a Mask and its Restore.
func BenchmarkMask(b *testing.B) {
	inWeft(b, "weft", uthread.Config{CPUs: 1}, func(b *testing.B) {
		for range b.N {
			timer.Mask().Restore()
		}
	})
}
