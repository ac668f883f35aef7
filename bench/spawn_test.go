package bench

import (
	"sync"
	"testing"

	"github.com/weft/weft/uthread"
)

func spawnJoinThreads(b *testing.B) {
	for range b.N {
		must(uthread.Go(func() {}).Join())
	}
}

func spawnJoinGoroutines(b *testing.B) {
	var wg sync.WaitGroup
	done := wg.Done
	for range b.N {
		wg.Add(1)
		go done()
		wg.Wait()
	}
}

func BenchmarkSpawnJoin(b *testing.B) {
	versusOnOneAndTwo(b, spawnJoinThreads, spawnJoinGoroutines)
}

// One operation is one function that runs elsewhere. They are started, and then awaited, 100 at a time.
func BenchmarkBatch(b *testing.B) {
	const batch, workers = 100, 4
	one := func() (int, error) { return 1, nil }
	futures := func(b *testing.B, start func() *uthread.Future[int]) {
		var all [batch]*uthread.Future[int]
		for range b.N / batch {
			for i := range all {
				all[i] = start()
			}
			for _, f := range all {
				expect(b, "result", got(f.Get()), 1)
			}
		}
	}
	results := func(b *testing.B, start func(result chan int)) {
		var all [batch]chan int
		for range b.N / batch {
			for i := range all {
				all[i] = make(chan int, 1)
				start(all[i])
			}
			for _, result := range all {
				expect(b, "result", <-result, 1)
			}
		}
	}
	onBothSides(b, "WaitGroup", func(b *testing.B, s *side) {
		jobs := s.group()
		for range b.N / batch {
			for range batch {
				jobs.Go(func() {})
			}
			jobs.Wait()
		}
	})
	onOneAndTwo(b, "Async", func(b *testing.B) {
		futures(b, func() *uthread.Future[int] { return uthread.Async(one) })
	}, func(b *testing.B) {
		results(b, func(result chan int) { go func() { result <- got(one()) }() })
	})
	onOneAndTwo(b, "Executor", func(b *testing.B) {
		pool := got(uthread.NewExecutor(workers))
		futures(b, func() *uthread.Future[int] { return got(uthread.Submit(pool, one)) })
		must(pool.Shutdown())
	}, func(b *testing.B) {
		jobs := make(chan func(), batch)
		defer close(jobs)
		for range workers {
			go func() {
				for job := range jobs {
					job()
				}
			}()
		}
		results(b, func(result chan int) { jobs <- func() { result <- got(one()) } })
	})
}

func fibonacciThreads(n int) int {
	if n < 2 {
		return n
	}
	var parts [2]int
	first := uthread.Go(func() { parts[0] = fibonacciThreads(n - 1) })
	second := uthread.Go(func() { parts[1] = fibonacciThreads(n - 2) })
	must(first.Join())
	must(second.Join())
	return parts[0] + parts[1]
}

func fibonacciGoroutines(n int) int {
	if n < 2 {
		return n
	}
	var level struct {
		sync.WaitGroup
		parts [2]int
	}
	level.Add(2)
	go func() { level.parts[0] = fibonacciGoroutines(n - 1); level.Done() }()
	go func() { level.parts[1] = fibonacciGoroutines(n - 2); level.Done() }()
	level.Wait()
	return level.parts[0] + level.parts[1]
}

func BenchmarkFibonacci(b *testing.B) {
	repeat := func(fibonacci func(int) int) func(*testing.B) {
		return func(b *testing.B) {
			for range b.N {
				expect(b, "the 25th", fibonacci(25), 75025)
			}
		}
	}
	versusOnOneAndTwo(b, repeat(fibonacciThreads), repeat(fibonacciGoroutines))
}

// Skynet sums the numbers below a million, with one thread for each and one for every ten of those.
const leaves = 1_000_000

var skynetOrder []uthread.Option

func skynetThreads(first, count int) int {
	if count == 1 {
		return first
	}
	var sums [10]int
	var children [10]*uthread.Thread
	for i := range children {
		children[i] = uthread.Go(func() { sums[i] = skynetThreads(first+i*count/10, count/10) }, skynetOrder...)
	}
	sum := 0
	for i, child := range children {
		must(child.Join())
		sum += sums[i]
	}
	return sum
}

// A WaitGroup and an array are faster for Go than the usual channel.
func skynetGoroutines(first, count int) int {
	if count == 1 {
		return first
	}
	var level struct {
		sync.WaitGroup
		sums [10]int
	}
	level.Add(10)
	for i := range level.sums {
		go func() {
			level.sums[i] = skynetGoroutines(first+i*count/10, count/10)
			level.Done()
		}()
	}
	level.Wait()
	sum := 0
	for _, part := range level.sums {
		sum += part
	}
	return sum
}

func BenchmarkSkynet(b *testing.B) {
	repeat := func(tree func() int) func(*testing.B) {
		return func(b *testing.B) {
			tree() // warms the allocator, and Go's pool of goroutines
			b.ResetTimer()
			for range b.N {
				expect(b, "sum", tree(), leaves*(leaves-1)/2)
			}
		}
	}
	inOrder := func(order ...uthread.Option) int {
		skynetOrder = order
		return skynetThreads(0, leaves)
	}
	for cpus := 1; cpus <= 2; cpus++ {
		versus(b, cpus,
			repeat(func() int { return inOrder() }),
			repeat(func() int { return skynetGoroutines(0, leaves) }))
		inWeft(b, "weft-eager", uthread.Config{CPUs: cpus}, repeat(func() int { return inOrder(uthread.Eager()) }))
	}
}
