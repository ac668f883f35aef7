package bench

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"testing"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// A crowd is many threads or goroutines that wait at a gate.
type crowd struct {
	stir    func() // has each of them run once, and waits for that
	dismiss func() // ends them, and waits for that
}

func threadCrowd(n int) crowd {
	var arrived sync2.WaitGroup
	gate, dismissed := sync2.NewChan[struct{}](0), false
	member := func() {
		for last := false; !last; {
			arrived.Done()
			gate.Recv()
			last = dismissed
		}
		arrived.Done()
	}
	round := func(start func()) {
		arrived.Add(n)
		for range n {
			start()
		}
		arrived.Wait()
	}
	open := func() { gate.Send(struct{}{}) }
	round(func() { uthread.Go(member) })
	return crowd{func() { round(open) }, func() { dismissed = true; round(open) }}
}

func goroutineCrowd(n int) crowd {
	var arrived sync.WaitGroup
	gate := make(chan struct{})
	member := func() {
		arrived.Done()
		<-gate
		arrived.Done()
	}
	arrived.Add(n)
	for range n {
		go member()
	}
	arrived.Wait()
	return crowd{dismiss: func() { arrived.Add(n); close(gate); arrived.Wait() }}
}

// resident returns the process's memory, after giving back what is free.
func resident() float64 {
	runtime.GC()
	debug.FreeOSMemory()
	text, err := os.ReadFile("/proc/self/statm")
	must(err)
	var total, pages int
	_, err = fmt.Sscan(string(text), &total, &pages)
	must(err)
	return float64(pages * os.Getpagesize())
}

// Go keeps dead goroutines for reuse, so only the first measurement in a process is fair to it; compare makes
// a new process for each.
func BenchmarkMemory(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		measure := func(gather func(int) crowd) func(*testing.B) {
			return func(b *testing.B) {
				var parked, left float64
				for range b.N {
					before := resident()
					c := gather(n)
					parked = max(parked, resident()-before)
					c.dismiss()
					left = max(left, resident()-before)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(parked/float64(n), "B/parked")
				b.ReportMetric(left/float64(n), "B/ended")
			}
		}
		b.Run(fmt.Sprint("threads=", n), func(b *testing.B) { versus(b, 1, measure(threadCrowd), measure(goroutineCrowd)) })
	}
}

// collect runs a collection and returns how long the world was stopped for it.
func collect() time.Duration {
	sample := []metrics.Sample{{Name: "/cpu/classes/gc/pause:cpu-seconds"}}
	metrics.Read(sample)
	before := sample[0].Value.Float64()
	runtime.GC()
	metrics.Read(sample)
	return time.Duration((sample[0].Value.Float64() - before) / float64(runtime.GOMAXPROCS(0)) * float64(time.Second))
}

// The median pause of a collection, with 100,000 threads that have or have not run since the last one.
func BenchmarkGCPause(b *testing.B) {
	measure := func(gather func(int) crowd, stir bool) func(*testing.B) {
		return func(b *testing.B) {
			c := gather(100_000)
			defer c.dismiss()
			collect()
			var pauses []time.Duration
			for range max(b.N, 5) {
				if stir {
					c.stir()
				}
				pauses = append(pauses, collect())
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(quantile(pauses, 0.5), "pause-ns")
		}
	}
	b.Run("state=parked", func(b *testing.B) { versus(b, 2, measure(threadCrowd, false), measure(goroutineCrowd, false)) })
	b.Run("state=ran", func(b *testing.B) { inWeft(b, "weft", uthread.Config{CPUs: 2}, measure(threadCrowd, true)) })
}
