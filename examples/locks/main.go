// Locks has threads fight over each of weft's locks in turn, and prints its throughput, its fairness and the
// CPU time that it burnt.
//
//	go run ./examples/locks -threads 8 -cpus 2 -critical 1us
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

type contender struct {
	name string
	lock sync.Locker
}

func contenders() (all []contender) {
	for _, lock := range []sync.Locker{
		new(sync2.TASLock), new(sync2.CASLock), new(sync2.SpinLock), new(sync2.LLSCLock),
		new(sync2.TicketLock), new(sync2.MCSLock), new(sync2.YieldLock),
		new(sync2.Mutex), new(sync2.QueueLock), new(sync2.RWMutex),
		new(futex.Mutex), new(futex.CountingMutex), new(futex.TwoPhaseMutex), new(futex.SharedMutex),
	} {
		all = append(all, contender{strings.TrimPrefix(fmt.Sprintf("%T", lock), "*"), lock})
	}
	return all
}

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "locks:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	load, chosen, err := parse(args, out)
	if err != nil {
		return err
	}
	const row = "%-20s %12v %9v %11v %11v %13v\n"
	for i, c := range chosen {
		r, err := load.measure(c.lock)
		if err != nil {
			return err
		}
		if i == 0 { // by now the runtime has accepted the settings
			fmt.Fprintf(out, row, "lock", "locks/s", "fairness", "least/most", "cores busy", "CPU per lock")
		}
		fmt.Fprintf(out, row, c.name, int64(float64(r.total())/r.elapsed.Seconds()), decimal(r.fairness()),
			decimal(r.leastOverMost()), decimal(r.burnt.Seconds()/r.elapsed.Seconds()), r.burnt/time.Duration(max(r.total(), 1)))
	}
	return nil
}

func decimal(x float64) string { return fmt.Sprintf("%.2f", x) }

func parse(args []string, usage io.Writer) (load workload, chosen []contender, err error) {
	flags := flag.NewFlagSet("locks", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // main prints the error
	flags.IntVar(&load.threads, "threads", 8, "threads that want the lock")
	flags.IntVar(&load.cfg.CPUs, "cpus", runtime.GOMAXPROCS(0), "threads that may run at once")
	flags.DurationVar(&load.cfg.Quantum, "quantum", time.Millisecond, "time slice; 0 for no preemption")
	flags.DurationVar(&load.duration, "duration", 300*time.Millisecond, "how long to run each lock")
	flags.DurationVar(&load.critical, "critical", 200*time.Nanosecond, "CPU time used while holding the lock")
	flags.DurationVar(&load.outside, "outside", 0, "CPU time used between an Unlock and the next Lock")
	only := flags.String("lock", "", "run only the lock of this name, such as sync2.Mutex")

	switch err = flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(usage)
		flags.Usage()
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	case load.threads < 1 || load.cfg.CPUs < 1 || load.duration <= 0:
		err = errors.New("-threads, -cpus and -duration must be positive")
	case load.cfg.Quantum < 0 || load.critical < 0 || load.outside < 0:
		err = errors.New("-quantum, -critical and -outside must not be negative")
	case load.threads > 1_000_000:
		err = errors.New("-threads must be at most 1000000")
	case max(load.duration, load.critical, load.outside) > 1000*time.Hour:
		err = errors.New("-duration, -critical and -outside must be at most 1000h")
	default:
		chosen, err = choose(*only)
	}
	if load.cfg.Quantum == 0 {
		load.cfg.Quantum = uthread.NoPreemption
	}
	return load, chosen, err
}

// choose returns the contender of a name or, given none, all of them.
func choose(name string) ([]contender, error) {
	all := contenders()
	if name == "" {
		return all, nil
	}
	if i := slices.IndexFunc(all, func(c contender) bool { return c.name == name }); i >= 0 {
		return all[i : i+1], nil
	}
	var names []string
	for _, c := range all {
		names = append(names, c.name)
	}
	return nil, fmt.Errorf("-lock %q is none of %s", name, strings.Join(names, ", "))
}
