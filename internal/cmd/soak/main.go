// Soak starts and stops runtimes with random configurations, and runs a random mix of self-checking workloads
// in them under collector pressure, until something fails or the time is up.
//
//	GODEBUG=clobberfree=1 go run ./internal/cmd/soak -duration 5m
//
// Round i has the seed -seed + i, which fixes its configurations and workloads, though not where the ticks
// fall. The rounds run in a child process, so that the seed is reported even after a crash.
package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	childVariable = "WEFT_SOAK_CHILD"
	seedsFD       = 3 // the child writes each seed here before it uses it
)

type options struct {
	seed     uint64
	duration time.Duration
	patience time.Duration
	repeat   bool
	only     string
}

func main() {
	o, err := parse(os.Args[1:])
	switch {
	case err != nil:
	case os.Getenv(childVariable) != "":
		unix.CloseOnExec(seedsFD)
		err = soak(o, os.NewFile(seedsFD, "seeds"))
	default:
		err = supervise(o)
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
}

func parse(args []string) (o options, err error) {
	flags := flag.NewFlagSet("soak", flag.ContinueOnError)
	flags.Uint64Var(&o.seed, "seed", 1, "seed of the first round")
	flags.DurationVar(&o.duration, "duration", time.Minute, "how long to go on starting rounds; 0 runs one")
	flags.DurationVar(&o.patience, "patience", time.Minute, "how long a round may take before it counts as hung")
	flags.BoolVar(&o.repeat, "repeat", false, "give every round the same seed")
	flags.StringVar(&o.only, "only", "", "run only these workloads, separated by commas")
	switch err = flags.Parse(args); {
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.duration < 0 || o.patience <= 0:
		err = errors.New("-duration must not be negative, and -patience must be positive")
	default:
		_, err = selectWorkloads(o.only)
	}
	return o, err
}

// supervise runs the rounds in a child process, and names the seed of the one in which that fails.
func supervise(o options) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	seeds, childEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer seeds.Close()
	args := slices.Concat(strings.Fields(os.Getenv("WEFT_TEST_EXEC")), []string{self}, os.Args[1:])
	child := exec.Command(args[0], args[1:]...)
	child.Env = append(os.Environ(), childVariable+"=1", "GORACE=halt_on_error=1 "+os.Getenv("GORACE"))
	child.Stdout, child.Stderr, child.ExtraFiles = os.Stdout, os.Stderr, []*os.File{childEnd}
	if err := errors.Join(child.Start(), childEnd.Close()); err != nil {
		return err
	}

	// The child has a watchdog of its own, which cannot run if the hang is in a stop of the world.
	grace := o.patience + 15*time.Second
	seed, lines := fmt.Sprint(o.seed), bufio.NewScanner(seeds)
	for seeds.SetReadDeadline(time.Now().Add(grace)) == nil && lines.Scan() {
		seed = lines.Text()
	}
	if lines.Err() != nil {
		_ = child.Process.Signal(unix.SIGQUIT)
		defer time.AfterFunc(10*time.Second, func() { _ = child.Process.Kill() }).Stop()
	}
	if err := child.Wait(); err != nil {
		again := "-seed " + seed + " -repeat"
		if o.only != "" {
			again += " -only " + o.only
		}
		return fmt.Errorf("the round with seed %s failed (%w); run it again with %s", seed, err, again)
	}
	return nil
}

func soak(o options, seeds io.Writer) error {
	chosen, err := selectWorkloads(o.only)
	if err != nil {
		return err
	}
	baseline, err := takeBaseline()
	if err != nil {
		return err
	}
	totals, start := counts{}, time.Now()
	for seed := o.seed; totals["rounds"] == 0 || time.Since(start) < o.duration; totals["rounds"]++ {
		if _, err := fmt.Fprintln(seeds, seed); err != nil {
			return err
		}
		r := newRound(seed, chosen)
		watchdog := time.AfterFunc(o.patience, func() { r.fail(fmt.Errorf("no end after %v", o.patience)) })
		r.run(totals)
		watchdog.Stop()
		if err := baseline.awaitReturn(o.patience / 4); err != nil {
			r.fail(err)
		}
		if !o.repeat {
			seed++
		}
	}
	totals["collections"] = collections()
	fmt.Printf("no failure in %v from seed %d\n", time.Since(start).Round(time.Second), o.seed)
	for _, name := range slices.Sorted(maps.Keys(totals)) {
		fmt.Printf("%-28s %d\n", name, totals[name])
	}
	return nil
}

// counts are what has been done, by name.
type counts map[string]uint64
