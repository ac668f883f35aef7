package bench

import (
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/weft/weft/uthread"
)

// inWeft adds a benchmark whose body is the main thread of a runtime.
func inWeft(b *testing.B, name string, cfg uthread.Config, body func(b *testing.B)) {
	inGo(b, name, cfg.CPUs, func(b *testing.B) {
		if err := uthread.Run(cfg, func() {
			b.ResetTimer()
			body(b)
			b.StopTimer()
		}); err != nil {
			b.Fatal(err)
		}
	})
}

// inGo adds a benchmark whose body is a goroutine.
func inGo(b *testing.B, name string, cpus int, body func(b *testing.B)) {
	b.Run(fmt.Sprintf("cpus=%d/impl=%s", cpus, name), func(b *testing.B) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cpus))
		b.ReportAllocs()
		b.ResetTimer()
		body(b)
	})
}

// versus adds one workload for both.
func versus(b *testing.B, cpus int, threads, goroutines func(b *testing.B)) {
	inGo(b, "go", cpus, goroutines)
	inWeft(b, "weft", uthread.Config{CPUs: cpus}, threads)
}

// versusOnOneAndTwo is versus on one CPU and on two.
func versusOnOneAndTwo(b *testing.B, threads, goroutines func(b *testing.B)) {
	versus(b, 1, threads, goroutines)
	versus(b, 2, threads, goroutines)
}

// onOneAndTwo is that under a name.
func onOneAndTwo(b *testing.B, name string, threads, goroutines func(b *testing.B)) {
	b.Run(name, func(b *testing.B) { versusOnOneAndTwo(b, threads, goroutines) })
}

// A team runs fn(0) to fn(n-1) at once, and waits for them.
type team func(n int, fn func(id int))

func threads(n int, fn func(id int)) {
	all := make([]*uthread.Thread, n)
	for id := range all {
		all[id] = uthread.Go(func() { fn(id) })
	}
	for _, t := range all {
		must(t.Join())
	}
}

func goroutines(n int, fn func(id int)) {
	var wg sync.WaitGroup
	for id := range n {
		wg.Go(func() { fn(id) })
	}
	wg.Wait()
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func got[T any](value T, err error) T {
	must(err)
	return value
}

func expect(b *testing.B, what string, got, want int) {
	if got != want {
		b.Fatalf("%s: got %d, want %d", what, got, want)
	}
}
