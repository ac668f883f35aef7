// Preempt shows threads that never yield sharing one CPU, and what a guard changes.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
)

const (
	spinners = 3
	updates  = 200
)

// increment is slow enough for a tick to fall between its load and its store. The race is the exhibit, so the
// race detector is told to look away.
//
//go:norace
func increment(counter *int) {
	value := *counter
	uthread.Work(20 * time.Microsecond)
	*counter = value + 1
}

// race has the spinners update one counter, while a thread that is stuck in a loop takes its turns too.
func race(update func(counter *int)) (counter int, stats uthread.Stats, err error) {
	var runtime *uthread.Runtime
	err = uthread.Run(uthread.Config{CPUs: 1, Quantum: 200 * time.Microsecond, Isolated: true}, func() {
		runtime = uthread.Self().Runtime()
		uthread.Go(func() {
			for { //nolint:staticcheck // only SIGALRM gets the CPU back
			}
		}, uthread.Daemon())
		for range spinners {
			uthread.Go(func() {
				for range updates {
					update(&counter)
				}
			})
		}
	})
	if err != nil {
		return 0, stats, err
	}
	return counter, runtime.Stats(), nil
}

func run(out io.Writer) error {
	fmt.Fprintf(out, "%d threads add %d each to a counter, on one CPU shared with a thread in for {}\n", spinners, updates)
	for _, trial := range []struct {
		name   string
		update func(*int)
	}{
		{"without a guard", increment},
		{"with a guard", func(counter *int) {
			defer timer.Mask().Restore()
			increment(counter)
		}},
	} {
		counter, stats, err := race(trial.update)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%-16s %d of %d, after %d preemptions\n", trial.name+":", counter, spinners*updates, stats.Preemptions)
	}
	return nil
}

func main() {
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: preempt\n\nHas threads that never yield update a counter, without a guard and with one.")
	}
	if flag.Parse(); flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "preempt: unexpected argument %q\n", flag.Arg(0))
		os.Exit(1)
	}
	if err := run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "preempt:", err)
		os.Exit(1)
	}
}
