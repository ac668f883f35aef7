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

	"golang.org/x/sys/unix"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// A crowd is many threads or goroutines that wait at a gate.
type crowd struct {
	stir    func() // has each of them run once, and waits for that
	dismiss func() // ends them, and waits for that
}

// gather makes a crowd out of one side's threads, WaitGroup and channel.
func gather(n int, start func(func()), arrived group, open, await func()) crowd {
	dismissed := false
	member := func() {
		for last := false; !last; {
			arrived.Done()
			await()
			last = dismissed
		}
		arrived.Done()
	}
	round := func(step func()) {
		arrived.Add(n)
		for range n {
			step()
		}
		arrived.Wait()
	}
	round(func() { start(member) })
	return crowd{func() { round(open) }, func() { dismissed = true; round(open) }}
}

func threadCrowd(n int) crowd {
	gate := sync2.NewChan[struct{}](0)
	return gather(n, func(fn func()) { uthread.Go(fn) }, new(sync2.WaitGroup), func() { gate.Send(struct{}{}) }, func() { gate.Recv() })
}

func goroutineCrowd(n int) crowd {
	gate := make(chan struct{})
	return gather(n, func(fn func()) { go fn() }, new(sync.WaitGroup), func() { gate <- struct{}{} }, func() { <-gate })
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
		measure := func(crowdOf func(int) crowd) func(*testing.B) {
			return func(b *testing.B) {
				var parked, left float64
				for range b.N {
					before := resident()
					c := crowdOf(n)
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

// collect runs a collection. It returns how long the world was stopped for it, and the CPU time that the process used.
func collect() (pause, cpu time.Duration) {
	read := func() (pause, cpu time.Duration) {
		sample := []metrics.Sample{{Name: "/cpu/classes/gc/pause:cpu-seconds"}}
		metrics.Read(sample)
		var clock unix.Timespec
		must(unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &clock))
		return time.Duration(sample[0].Value.Float64() / float64(runtime.GOMAXPROCS(0)) * float64(time.Second)), time.Duration(clock.Nano())
	}
	pauseBefore, cpuBefore := read()
	runtime.GC()
	pause, cpu = read()
	return pause - pauseBefore, cpu - cpuBefore
}

// The median pause and CPU time of a collection, with many threads that have all run since the last one. Go keeps dead
// goroutines and visits them, so here too only the first measurement in a process is fair.
func BenchmarkCollection(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		measure := func(crowdOf func(int) crowd) func(*testing.B) {
			return func(b *testing.B) {
				c := crowdOf(n)
				defer c.dismiss()
				collect()
				var pauses, cpus []time.Duration
				for range max(b.N, 5) {
					c.stir()
					pause, cpu := collect()
					pauses, cpus = append(pauses, pause), append(cpus, cpu)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(quantile(pauses, 0.5), "pause-ns")
				b.ReportMetric(quantile(cpus, 0.5), "cpu-ns")
			}
		}
		b.Run(fmt.Sprint("threads=", n), func(b *testing.B) { versus(b, 2, measure(threadCrowd), measure(goroutineCrowd)) })
	}
}
