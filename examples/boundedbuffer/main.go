// Boundedbuffer is the producers and consumers problem, solved with a mutex and two condition variables.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

const (
	capacity  = 4
	producers = 3
	consumers = 2
	items     = 10_000 // from each producer
)

type buffer struct {
	mu                sync2.Mutex
	notFull, notEmpty *sync2.Cond
	items             []int
}

func newBuffer() *buffer {
	b := &buffer{}
	b.notFull, b.notEmpty = sync2.NewCond(&b.mu), sync2.NewCond(&b.mu)
	return b
}

func (b *buffer) put(item int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.items) == capacity {
		b.notFull.Wait()
	}
	b.items = append(b.items, item)
	b.notEmpty.Signal()
}

func (b *buffer) take() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.items) == 0 {
		b.notEmpty.Wait()
	}
	item := b.items[0]
	b.items = b.items[1:]
	b.notFull.Signal()
	return item
}

func run(out io.Writer) error {
	return uthread.Run(uthread.Config{CPUs: 2, Quantum: 100 * time.Microsecond, Isolated: true}, func() {
		b := newBuffer()
		for range producers {
			uthread.Go(func() {
				for item := range items {
					b.put(item + 1)
				}
			})
		}
		var sums []*uthread.Future[int]
		for range consumers {
			sums = append(sums, uthread.Async(func() (sum int, err error) {
				for range producers * items / consumers {
					sum += b.take()
				}
				return sum, nil
			}))
		}
		total := 0
		for i, future := range sums {
			sum, err := future.Get()
			if err != nil {
				panic(err)
			}
			total += sum
			fmt.Fprintf(out, "consumer %d took items worth %d\n", i, sum)
		}
		fmt.Fprintf(out, "produced %d, consumed %d\n", producers*items*(items+1)/2, total)
	})
}

func main() {
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: boundedbuffer\n\nPasses items from producers to consumers through a small buffer.")
	}
	if flag.Parse(); flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "boundedbuffer: unexpected argument %q\n", flag.Arg(0))
		os.Exit(1)
	}
	if err := run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "boundedbuffer:", err)
		os.Exit(1)
	}
}
