// Dispatcher builds a preemptive round-robin scheduler, with a semaphore, from packages weft and timer alone.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/weft/weft"
	"github.com/weft/weft/timer"
)

// A dispatcher runs coroutines in turn on one goroutine. A tick never interrupts that goroutine's own code,
// and coroutines touch the dispatcher only while masked, so it needs no lock.
type dispatcher struct {
	ready    []*weft.Coroutine
	live     int
	switches int
}

func (d *dispatcher) spawn(fn func()) error {
	c, err := weft.New(fn)
	if err != nil {
		return err
	}
	defer timer.Mask().Restore()
	d.ready = append(d.ready, c)
	d.live++
	return nil
}

// yield puts the running coroutine at the back of the queue. It is also the tick handler.
func (d *dispatcher) yield() {
	defer timer.Mask().Restore()
	d.ready = append(d.ready, weft.Current())
	weft.Suspend()
}

func (d *dispatcher) run(quantum time.Duration) error {
	ticker, err := timer.Start(quantum, d.yield)
	if err != nil {
		return err
	}
	defer ticker.Stop()
	for d.live > 0 {
		if len(d.ready) == 0 {
			return errors.New("deadlock: every coroutine is blocked")
		}
		next := d.ready[0]
		d.ready = d.ready[1:]
		if d.switches++; !next.Resume() {
			d.live--
		}
	}
	return nil
}

// A semaphore is made atomic by masking, as in a kernel for one processor.
type semaphore struct {
	d       *dispatcher
	count   int
	waiting []*weft.Coroutine
}

func (s *semaphore) down() {
	defer timer.Mask().Restore()
	for s.count == 0 {
		s.waiting = append(s.waiting, weft.Current())
		weft.Suspend() // masked, or a tick could queue it as ready too
	}
	s.count--
}

func (s *semaphore) up() {
	defer timer.Mask().Restore()
	s.count++
	if len(s.waiting) > 0 {
		s.d.ready, s.waiting = append(s.d.ready, s.waiting[0]), s.waiting[1:]
	}
}

// countPrimes never yields.
func countPrimes(below int) (count int) {
	for n := 2; n < below; n++ {
		divisor := 2
		for divisor*divisor <= n && n%divisor != 0 {
			divisor++
		}
		if divisor*divisor > n {
			count++
		}
	}
	return count
}

func run(out io.Writer) error {
	d := &dispatcher{}
	printer := &semaphore{d: d, count: 1}
	for _, below := range []int{1_000_000, 100_000, 1000} { // the last to start is the first to finish
		if err := d.spawn(func() {
			count := countPrimes(below)
			printer.down()
			defer printer.up()
			fmt.Fprintf(out, "%d primes below %d\n", count, below)
		}); err != nil {
			return err
		}
	}
	if err := d.run(time.Millisecond); err != nil {
		return err
	}
	fmt.Fprintf(out, "%d switches\n", d.switches)
	return nil
}

func main() {
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: dispatcher\n\nCounts primes in three coroutines, under a scheduler built from ticks alone.")
	}
	if flag.Parse(); flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "dispatcher: unexpected argument %q\n", flag.Arg(0))
		os.Exit(1)
	}
	if err := run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "dispatcher:", err)
		os.Exit(1)
	}
}
