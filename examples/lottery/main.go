// Lottery runs spinning threads under a scheduling policy of its own, in lottery.go, and shows that their
// shares of the CPU follow their tickets.
//
//	go run ./examples/lottery -tickets 1,2,7
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/weft/weft/uthread"
)

const maxTickets = 1_000_000

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "lottery:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	flags := flag.NewFlagSet("lottery", flag.ContinueOnError)
	list := flags.String("tickets", "1,2,7", "the tickets of each thread")
	length := flags.Duration("time", time.Second, "how long the threads compete")
	seed := flags.Uint64("seed", 1, "the seed of the draws")
	realTime := flags.Bool("real", false, "run in real time, not simulated")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case *length <= 0 || *length > 1000*time.Hour:
		return fmt.Errorf("-time is %v; it must be positive, and at most 1000h", *length)
	}
	var holdings []int
	total := 0
	for field := range strings.SplitSeq(*list, ",") {
		n, err := strconv.Atoi(field)
		if err != nil || n < 1 || n > maxTickets {
			return fmt.Errorf("-tickets has %q; each must be a number from 1 to %d", field, maxTickets)
		}
		holdings, total = append(holdings, n), total+n
	}

	cfg := uthread.Config{CPUs: 1, Virtual: !*realTime, Policy: &lottery{random: rand.New(rand.NewPCG(*seed, 0))}}
	var threads []*uthread.Thread
	err := uthread.Run(cfg, func() {
		uthread.Self().SetPreemptible(false) // so that they all start together
		end := uthread.Now() + *length
		for _, n := range holdings {
			threads = append(threads, uthread.Go(func() {
				for uthread.Now() < end {
					uthread.Work(time.Millisecond)
				}
			}, uthread.WithPriority(n)))
		}
	})
	if err != nil {
		return err
	}

	var used time.Duration
	for _, t := range threads {
		used += t.Stats().CPUTime
	}
	fmt.Fprintln(out, "tickets      due      got")
	for i, t := range threads {
		due, got := float64(holdings[i])/float64(total), float64(t.Stats().CPUTime)/float64(used)
		fmt.Fprintf(out, "%7d  %6.1f%%  %6.1f%%\n", holdings[i], 100*due, 100*got)
	}
	return nil
}
