// Pingpong has two threads take turns, prints the first few, and then times the rest.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// A rally makes two players take turns. Player 0 goes first.
type rally func(player, rounds int, hit func())

func byYield() rally {
	var turn atomic.Int32
	return func(player, rounds int, hit func()) {
		for range rounds {
			for int(turn.Load()) != player {
				uthread.Yield()
			}
			hit()
			turn.Store(int32(1 - player))
		}
	}
}

func byCond() rally {
	var mu sync2.Mutex
	changed, turn := sync2.NewCond(&mu), 0
	return func(player, rounds int, hit func()) {
		mu.Lock()
		defer mu.Unlock()
		for range rounds {
			for turn != player {
				changed.Wait()
			}
			hit()
			turn = 1 - player
			changed.Signal()
		}
	}
}

func byChan() rally {
	sides := [2]*sync2.Chan[struct{}]{sync2.NewChan[struct{}](1), sync2.NewChan[struct{}](1)}
	sides[0].Send(struct{}{})
	return func(player, rounds int, hit func()) {
		for range rounds {
			sides[player].Recv()
			hit()
			sides[1-player].Send(struct{}{})
		}
	}
}

var modes = map[string]func() rally{"yield": byYield, "cond": byCond, "chan": byChan}

// play runs a rally to its end. The players are joined by Run, which also returns their panics.
func play(cfg uthread.Config, r rally, rounds int, hit func(name string)) error {
	return uthread.Run(cfg, func() {
		for player, name := range []string{"ping", "pong"} {
			uthread.Go(func() { r(player, rounds, func() { hit(name) }) }, uthread.WithName(name))
		}
	})
}

func run(args []string, out io.Writer) error {
	flags := flag.NewFlagSet("pingpong", flag.ContinueOnError)
	rounds := flags.Int("rounds", 1_000_000, "round trips to time")
	show := flags.Int("show", 3, "round trips to print first")
	cpus := flags.Int("cpus", 1, "CPUs")
	quantum := flags.Duration("quantum", time.Millisecond, "time slice; -1ns for none")
	mode := flags.String("mode", "yield", "how the turn is passed: yield, cond or chan")
	if err := flags.Parse(args); err != nil {
		return err
	}
	newRally := modes[*mode]
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case newRally == nil:
		return fmt.Errorf("-mode is %q; it must be yield, cond or chan", *mode)
	case *rounds < 1:
		return fmt.Errorf("-rounds is %d; it must be at least 1", *rounds)
	case *show < 0:
		return fmt.Errorf("-show is %d; it must not be negative", *show)
	}

	cfg := uthread.Config{CPUs: *cpus, Quantum: *quantum, Isolated: true}
	if err := play(cfg, newRally(), min(*show, *rounds), func(name string) { fmt.Fprintln(out, name) }); err != nil {
		return err
	}
	start := time.Now()
	if err := play(cfg, newRally(), *rounds, func(string) {}); err != nil {
		return err
	}
	perSwitch := float64(time.Since(start)) / float64(*rounds) / 2
	fmt.Fprintf(out, "%d round trips by %s: %.1f ns per switch\n", *rounds, *mode, perSwitch)
	return nil
}

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "pingpong:", err)
		os.Exit(1)
	}
}
