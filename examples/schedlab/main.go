// Schedlab runs a set of jobs under each scheduling policy, in simulated or real time, and shows how they fared.
//
//	go run ./examples/schedlab
//	go run ./examples/schedlab -policy rr,srpt -job A,work=5ms -job B,work=3ms,at=1ms -svg out.svg
//
// Response is the time from a job's arrival to its first run, turnaround the time to its end, and waiting the
// time it spent runnable. Switches counts the times it was given a CPU.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

const allPolicies = "fifo,rr,priority,srpt,mlfq,bsd,edf"

// maxSlices keeps a slip of the finger from starting a run that would never end.
const maxSlices = 10_000_000

// maxPauses bounds the time that a job waits between its bursts, well within the range of the clock.
const maxPauses = 1_000_000 * time.Hour

var defaultJobs = []string{"A,work=5ms", "B,work=3ms,priority=1", "C,work=8ms,nice=-5"}

// A lab is what the flags ask for.
type lab struct {
	machine   uthread.Config
	policies  []string
	jobs      []job
	levels    []time.Duration
	boost     time.Duration
	width     int
	svg, json string
}

func main() {
	l, err := parse(os.Args[1:])
	if err == nil {
		err = l.run(os.Stdout)
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "schedlab:", err)
		os.Exit(1)
	}
}

func parse(args []string) (*lab, error) {
	var l lab
	var specs []string
	flags := flag.NewFlagSet("schedlab", flag.ContinueOnError)
	flags.Func("job", jobHelp, func(spec string) error { specs = append(specs, spec); return nil })
	policies := flags.String("policy", allPolicies, "the policies to compare")
	levels := flags.String("levels", "", "the quanta of mlfq, top first (default 1, 2 and 4 times -quantum)")
	realTime := flags.Bool("real", false, "run in real time, not simulated")
	flags.IntVar(&l.machine.CPUs, "cpus", 1, "the number of CPUs")
	flags.DurationVar(&l.machine.Quantum, "quantum", 2*time.Millisecond, "the time slice")
	flags.DurationVar(&l.boost, "boost", 0, "how often mlfq moves every job to the top; 0 for never")
	flags.IntVar(&l.width, "width", 80, "the width of the timelines, in columns")
	flags.StringVar(&l.svg, "svg", "", "write the timeline to this `file`; with several policies, each one's name is added")
	flags.StringVar(&l.json, "json", "", "write a trace for Perfetto to this `file`, likewise")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	l.machine.Virtual, l.policies = !*realTime, strings.Split(*policies, ",")
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; give each job with -job", flags.Arg(0))
	}
	if len(specs) == 0 {
		specs = defaultJobs
	}
	for _, spec := range specs {
		j, err := parseJob(spec)
		if err != nil {
			return nil, fmt.Errorf("-job %q: %w", spec, err)
		}
		l.jobs = append(l.jobs, j)
	}
	if err := l.parseLevels(*levels); err != nil {
		return nil, err
	}
	return &l, l.check()
}

func (l *lab) parseLevels(list string) error {
	if q := l.machine.Quantum; list == "" {
		l.levels = []time.Duration{q, 2 * q, 4 * q}
		return nil
	}
	for field := range strings.SplitSeq(list, ",") {
		level, err := time.ParseDuration(field)
		if err != nil || level <= 0 {
			return fmt.Errorf("-levels has %q; each must be a positive duration, such as 5ms", field)
		}
		l.levels = append(l.levels, level)
	}
	return nil
}

func (l *lab) check() error {
	switch {
	case l.machine.CPUs < 1:
		return fmt.Errorf("-cpus is %d; it must be at least 1", l.machine.CPUs)
	case l.machine.Quantum <= 0 || l.machine.Quantum > time.Hour:
		return fmt.Errorf("-quantum is %v; it must be positive, and at most 1h", l.machine.Quantum)
	case l.boost < 0:
		return fmt.Errorf("-boost is %v; it must not be negative", l.boost)
	}
	if err := new(trace.Trace).WriteText(io.Discard, l.width); err != nil {
		return fmt.Errorf("-width: %w", err)
	}
	for _, name := range l.policies {
		if l.policy(name) == nil {
			return fmt.Errorf("-policy has %q; choose from %s", name, allPolicies)
		}
	}
	shortest := min(l.machine.Quantum, slices.Min(l.levels))
	if l.boost > 0 {
		shortest = min(shortest, l.boost)
	}
	for _, j := range l.jobs {
		if j.work/min(shortest, j.burst) > maxSlices {
			return fmt.Errorf("job %s would take over %d slices; use less work, or a longer quantum or burst", j.name, maxSlices)
		}
		if max(j.io, j.period) > maxPauses/max(j.work/j.burst, 1) {
			return fmt.Errorf("job %s would last over %v; use a longer burst, or a shorter io or period", j.name, maxPauses)
		}
	}
	return nil
}

func (l *lab) policy(name string) policy.Policy {
	return map[string]policy.Policy{
		"fifo": policy.FIFO(), "rr": policy.RoundRobin(), "priority": policy.Priority(), "srpt": policy.SRPT(),
		"mlfq": policy.MLFQ(l.levels, l.boost), "bsd": policy.BSD(), "edf": policy.EDF(),
	}[name]
}

func (l *lab) run(out io.Writer) error {
	summary := newTable(out, "policy", l.jobs)
	for _, name := range l.policies {
		cfg := l.machine
		cfg.Policy = l.policy(name)
		results, timeline, err := experiment(cfg, l.jobs)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Fprintf(out, "== %s ==\n", name)
		if err := timeline.WriteText(out, l.width); err != nil {
			return err
		}
		fmt.Fprintln(out)
		each := newTable(out, "job", l.jobs)
		for _, r := range results {
			each.add(r.name, r)
		}
		err = errors.Join(each.Flush(), l.save(l.svg, name, timeline.WriteSVG), l.save(l.json, name, timeline.WriteChrome))
		if err != nil {
			return err
		}
		fmt.Fprintln(out)
		summary.add(name, results...)
	}
	fmt.Fprintln(out, "== mean times and total counts ==")
	return summary.Flush()
}

func (l *lab) save(path, policyName string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	if extension := filepath.Ext(path); len(l.policies) > 1 {
		path = strings.TrimSuffix(path, extension) + "-" + policyName + extension
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
