package bench

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

func quantile(samples []time.Duration, q float64) float64 {
	slices.Sort(samples)
	return float64(samples[int(q*float64(len(samples)-1))])
}

// One operation is 200 sleeps of 1 ms, with one spinner for each CPU.
func BenchmarkLateness(b *testing.B) {
	measure := func(b *testing.B, run team, cpus int, become func(), sleep func(time.Duration)) {
		var done atomic.Bool
		var late []time.Duration
		run(cpus+1, func(id int) {
			if id > 0 {
				for !done.Load() {
				}
				return
			}
			become()
			sleep(20 * time.Millisecond)
			for range 200 * b.N {
				start := time.Now()
				sleep(time.Millisecond)
				late = append(late, time.Since(start)-time.Millisecond)
			}
			done.Store(true)
		})
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(quantile(late, 0.5), "p50-ns")
		b.ReportMetric(quantile(late, 0.99), "p99-ns")
	}
	for cpus := 1; cpus <= 2; cpus++ {
		inGo(b, "go", cpus, func(b *testing.B) { measure(b, goroutines, cpus, func() {}, time.Sleep) })
		inWeft(b, "weft", uthread.Config{CPUs: cpus, Policy: policy.Priority()}, func(b *testing.B) {
			measure(b, threads, cpus, func() { uthread.Self().SetPriority(1) }, uthread.Sleep)
		})
	}
}

//go:noinline
func crunch(x uint64) uint64 {
	for range 2000 {
		x = x*6364136223846793005 + 1
	}
	return x
}

// Two threads crunch numbers in short laps. A preemption costs the median length of a lap in which the CPU changed
// threads, less the median of the others. The C++ peer does the same with an empty signal handler.
func BenchmarkPreemption(b *testing.B) {
	inWeft(b, "weft", uthread.Config{CPUs: 1}, func(b *testing.B) {
		plain, switched := make([]time.Duration, 0, 4096), make([]time.Duration, 0, b.N+2)
		start, lapEnd, last := time.Now(), time.Duration(0), 0
		threads(2, func(id int) {
			for x := uint64(id); len(switched) < b.N; {
				x = crunch(x)
				now := time.Since(start)
				if last != id {
					switched = append(switched, now-lapEnd)
				} else if len(plain) < cap(plain) {
					plain = append(plain, now-lapEnd)
				}
				last, lapEnd = id, now
			}
		})
		// Each thread's lap was cut at a random point, so the two parts add up to one lap on average.
		b.ReportMetric(quantile(switched, 0.5)-quantile(plain, 0.5), "ns/op")
	})
	inWeft(b, "weft-alone", uthread.Config{CPUs: 1}, func(b *testing.B) {
		uthread.Work(time.Duration(b.N) * time.Millisecond)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(uthread.Self().Runtime().Stats().Signals)/float64(b.N), "signals/ms")
	})
}
