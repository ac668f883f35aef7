package bench

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"fmt"
	"go/format"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weft/weft/uthread"
)

// Whole programs, which are written once for both sides.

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

var untidySource = []byte("package p\n" + strings.Repeat("func  f(a,b int)int{for i:=range a{if i%2==0{b+=i*a}else{b--}}\nreturn b}\n", 20))

func formatJob() int { return bytes.Count(got(format.Source(untidySource)), []byte("func f(")) }

func compressJob() int {
	var packed bytes.Buffer
	w := got(flate.NewWriter(&packed, flate.DefaultCompression))
	for range 20 {
		got(w.Write(untidySource))
	}
	must(w.Close())
	return int(got(new(bytes.Buffer).ReadFrom(flate.NewReader(&packed)))) / len(untidySource)
}

// One operation is one job. 64 members share them, and each keeps a tree alive.
func benchmarkJobs(b *testing.B, job func() int, want int) {
	share := func(run team) func(*testing.B) {
		return func(b *testing.B) {
			var taken atomic.Int64
			run(64, func(int) {
				kept := plant(11)
				for taken.Add(1) <= int64(b.N) {
					expect(b, "the job's result", job(), want)
				}
				expect(b, "nodes kept", kept.size(), 2047)
			})
		}
	}
	for cpus := 1; cpus <= 2; cpus++ {
		versus(b, cpus, share(threads), share(goroutines))
		inWeft(b, "weft-10ms", uthread.Config{CPUs: cpus, Quantum: 10 * time.Millisecond}, share(threads))
	}
}

func BenchmarkMixed(b *testing.B)    { benchmarkJobs(b, mixedJob, 126) }
func BenchmarkFormat(b *testing.B)   { benchmarkJobs(b, formatJob, 20) }
func BenchmarkCompress(b *testing.B) { benchmarkJobs(b, compressJob, 20) }

// sieve counts the primes below a limit, with a filter for each and a channel between each two.
func sieve(s *side, limit int) (primes int) {
	filters, first := s.group(), s.channel(0)
	filters.Go(func() {
		for n := 2; n < limit; n++ {
			first.Send(n)
		}
		first.Close()
	})
	for last := first; ; primes++ {
		prime, ok := last.Recv()
		if !ok {
			filters.Wait()
			return primes
		}
		in, out := last, s.channel(0)
		filters.Go(func() {
			for n, ok := in.Recv(); ok; n, ok = in.Recv() {
				if n%prime != 0 {
					out.Send(n)
				}
			}
			out.Close()
		})
		last = out
	}
}

func quicksort(s *side, values []int) {
	if len(values) < 256 {
		slices.Sort(values)
		return
	}
	pivot, low := values[len(values)/2], 0
	for i, v := range values {
		if v < pivot {
			values[i], values[low], low = values[low], v, low+1
		}
	}
	at := low + slices.Index(values[low:], pivot)
	values[at], values[low] = values[low], pivot
	halves := s.group()
	halves.Go(func() { quicksort(s, values[:low]) })
	halves.Go(func() { quicksort(s, values[low+1:]) })
	halves.Wait()
}

// serve has 100 clients put questions to 4 servers, which keep a table under a lock. It returns the table's total.
func serve(s *side, questions int) (total int) {
	const clients, servers = 100, 4
	requests, replies, l, table := s.channel(16), [clients]channel{}, s.mutex(), map[int]int{}
	for id := range replies {
		replies[id] = s.channel(1)
	}
	s.run(clients+servers, func(id int) {
		if id < clients {
			for range questions / clients {
				requests.Send(id)
				replies[id].Recv()
			}
			return
		}
		for range questions / servers {
			client, _ := requests.Recv()
			l.Lock()
			table[client]++
			l.Unlock()
			replies[client].Send(client)
		}
	})
	for _, count := range table {
		total += count
	}
	return total
}

func BenchmarkProgram(b *testing.B) {
	onBothSides(b, "Sieve", func(b *testing.B, s *side) {
		for range b.N {
			expect(b, "primes", sieve(s, 4000), 550)
		}
	})
	onBothSides(b, "Quicksort", func(b *testing.B, s *side) {
		shuffled := rand.New(rand.NewPCG(1, 2)).Perm(200_000)
		b.ResetTimer()
		for range b.N {
			values := slices.Clone(shuffled)
			if quicksort(s, values); !slices.IsSorted(values) {
				b.Fatal("not sorted")
			}
		}
	})
	onBothSides(b, "Server", func(b *testing.B, s *side) {
		for range b.N {
			expect(b, "questions", serve(s, 20_000), 20_000)
		}
	})
}
