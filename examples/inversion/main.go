// Inversion shows priority inversion, and its cure. A low thread holds a lock that a high one needs, and a
// medium one, which needs no lock, keeps the low one off the CPU. With a semaphore as the lock, the high thread
// waits for all of the medium one's work. A sync2.Mutex lends the waiter's priority to the holder, so the
// high thread waits only for the critical section.
//
//	go run ./examples/inversion
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

// A semaphoreLock excludes as a Mutex does. But permits have no owner, so there is nobody to lend a priority to.
type semaphoreLock struct{ *sync2.Semaphore }

func (l semaphoreLock) Lock()   { l.Acquire(1) }
func (l semaphoreLock) Unlock() { l.Release(1) }

// compete runs in the low thread. It returns how long the high one waited for lock, and whether the medium one
// had finished by then.
func compete(lock sync.Locker, mediumWork time.Duration) (waited time.Duration, inverted bool, err error) {
	lock.Lock()
	uthread.Work(2 * time.Millisecond)
	medium := uthread.Go(func() {
		uthread.Park()
		uthread.Work(mediumWork)
	}, uthread.WithName("medium"), uthread.WithPriority(1))
	high := uthread.Go(func() {
		asked := uthread.Now()
		lock.Lock()
		waited, inverted = uthread.Now()-asked, medium.State() == uthread.Dead
		uthread.Work(2 * time.Millisecond)
		lock.Unlock()
	}, uthread.WithName("high"), uthread.WithPriority(2))
	uthread.Work(2 * time.Millisecond)
	medium.Unpark()
	uthread.Work(2 * time.Millisecond)
	lock.Unlock()
	err = errors.Join(high.Join(), medium.Join())
	return waited, inverted, err
}

func show(out io.Writer, title string, lock sync.Locker, mediumWork time.Duration, realTime bool) error {
	recorder := trace.NewRecorder(0)
	cfg := uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption, Policy: policy.Priority(), Virtual: !realTime, Tracer: recorder}
	var waited time.Duration
	var inverted bool
	var failure error
	err := uthread.Run(cfg, func() {
		uthread.Go(func() { waited, inverted, failure = compete(lock, mediumWork) }, uthread.WithName("low"))
	})
	if err = errors.Join(err, failure); err != nil {
		return err
	}
	order := "before"
	if inverted {
		order = "after"
	}
	fmt.Fprintf(out, "%s: high waited %v, and got the lock %s medium had finished\n\n", title, waited.Round(time.Microsecond), order)
	defer fmt.Fprintln(out)
	return recorder.Trace().WriteText(out, 80)
}

func run(args []string, out io.Writer) error {
	flags := flag.NewFlagSet("inversion", flag.ContinueOnError)
	mediumWork := flags.Duration("medium", 20*time.Millisecond, "the CPU time that the medium thread needs")
	realTime := flags.Bool("real", false, "run in real time, not simulated")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case *mediumWork <= 0 || *mediumWork > 1_000_000*time.Hour: // the clock ends at about 2,500,000h
		return fmt.Errorf("-medium is %v; it must be positive, and at most 1000000h", *mediumWork)
	}
	if err := show(out, "Semaphore", semaphoreLock{sync2.NewSemaphore(1)}, *mediumWork, *realTime); err != nil {
		return err
	}
	return show(out, "Mutex", new(sync2.Mutex), *mediumWork, *realTime)
}

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "inversion:", err)
		os.Exit(1)
	}
}
