package bench

import (
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/weft/weft/uthread"
)

// Skynet sums the numbers below a million, with one thread for each and one for every ten of those.
const leaves = 1_000_000

var skynetOrder uthread.Option

func skynetThreads(first, count int) int {
	if count == 1 {
		return first
	}
	var sums [10]int
	var children [10]*uthread.Thread
	for i := range children {
		children[i] = uthread.Go(func() { sums[i] = skynetThreads(first+i*count/10, count/10) }, skynetOrder)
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
	inOrder := func(order uthread.Option) int {
		skynetOrder = order
		return skynetThreads(0, leaves)
	}
	for cpus := 1; cpus <= 2; cpus++ {
		versus(b, cpus,
			repeat(func() int { return inOrder(uthread.Eager()) }),
			repeat(func() int { return skynetGoroutines(0, leaves) }))
		inWeft(b, "weft-fifo", uthread.Config{CPUs: cpus}, repeat(func() int { return inOrder(uthread.Option{}) }))
	}
}

type node struct {
	Left, Right *node
	Value       int
}

func plant(depth int) *node {
	if depth == 0 {
		return nil
	}
	return &node{plant(depth - 1), plant(depth - 1), depth}
}

func (n *node) size() int {
	if n == nil {
		return 0
	}
	return 1 + n.Left.size() + n.Right.size()
}

// mixedJob is ordinary Go: a tree, a map, fmt and JSON. It returns the number of nodes that it has seen.
func mixedJob() int {
	byName := map[string]*node{}
	for i := range 16 {
		byName[fmt.Sprint("tree ", i)] = plant(6)
	}
	text, err := json.Marshal(byName["tree 3"])
	must(err)
	var copied node
	must(json.Unmarshal(text, &copied))
	return copied.size() + byName["tree 7"].size()
}

// One operation is one job. 64 members share them, and each keeps a larger tree alive.
func BenchmarkMixed(b *testing.B) {
	share := func(run team) func(*testing.B) {
		return func(b *testing.B) {
			var taken atomic.Int64
			run(64, func(int) {
				kept := plant(11)
				for taken.Add(1) <= int64(b.N) {
					expect(b, "nodes", mixedJob(), 126)
				}
				expect(b, "nodes kept", kept.size(), 2047)
			})
		}
	}
	for cpus := 1; cpus <= 2; cpus++ {
		versus(b, cpus, share(threads), share(goroutines))
	}
}
