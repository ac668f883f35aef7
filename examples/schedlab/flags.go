package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

const (
	defaultPolicies = "fifo,rr,priority,srpt,mlfq,bsd,edf"
	allPolicies     = defaultPolicies + ",textbook,lottery,stride,eevdf,rm"
)

const jobHelp = "a job, as `name,work=5ms[,key=value...]`; may be repeated. The keys are" + `
  work      the CPU time that it needs in all
  at        when it arrives
  burst     how long it works before it pauses; needs io or period
  io        how long it sleeps between bursts
  period    it does a burst in each period, under edf and rm
  deadline  how long after its release a burst must end, if not the period
  hard      yes if edf and rm should test it for admission, and hold it to its budget
  budget    what they allow it in each period, if not its burst
  priority  higher runs first under priority
  nice      from -20 to 20; higher gets less under bsd, and where weight counts
  weight    its share under lottery, stride and eevdf; 1024 at nice 0
  affinity  the CPUs that it may use, such as 0+2-3`

var defaultJobs = []string{"A,work=5ms", "B,work=3ms,priority=1", "C,work=8ms,nice=-5"}

// settings is what the flags ask for.
type settings struct {
	machine  uthread.Config
	policies []lab.Contender
	levels   []time.Duration
	allot    []int
	boost    time.Duration

	jobs   []lab.Job
	typed  bool // they were given as flags, or are the default ones
	random lab.Random
	loads  []float64 // nil unless it is a sweep

	width          int
	svg, json, csv string
	progress
}

func parse(args []string) (*settings, error) {
	s := new(settings)
	var specs []string
	flags := flag.NewFlagSet("schedlab", flag.ContinueOnError)
	flags.Func("job", jobHelp, func(spec string) error { specs = append(specs, spec); return nil })
	file := flags.String("jobs", "", "read the jobs from this CSV `file`, whose columns are name and the keys of -job; - is standard input")
	flags.IntVar(&s.random.Jobs, "random", 10_000, "make this `number` of jobs, with Poisson arrivals")
	sizes := flags.String("sizes", "exp:5ms", "the work of random jobs: "+sizeForms)
	flags.Float64Var(&s.random.Load, "load", 0.7, "the work that random jobs bring, as a part of what the CPUs can do")
	sweep := flags.String("sweep", "", "run random jobs at each of these `loads`, as 0.5,0.9 or FROM:TO:STEP; -svg then draws turnaround against load")
	flags.Uint64Var(&s.random.Seed, "seed", 1, "the seed of the random jobs, and of lottery")
	policies := flags.String("policy", defaultPolicies, "the policies to compare: any of "+allPolicies+", or all")
	levels := flags.String("levels", "", "the quanta of mlfq and textbook, top first (default 1, 2 and 4 times -quantum)")
	allotments := flags.String("allotments", "", "how many quanta a job gets at each level of textbook (default 1 at each)")
	realTime := flags.Bool("real", false, "run in real time, not simulated")
	flags.IntVar(&s.machine.CPUs, "cpus", 1, "the number of CPUs")
	flags.DurationVar(&s.machine.Quantum, "quantum", 2*time.Millisecond, "the time slice, with its unit")
	flags.DurationVar(&s.machine.SwitchCost, "switch-cost", 0, "the simulated time that a switch takes")
	flags.DurationVar(&s.machine.MigrationCost, "migration-cost", 0, "what a switch takes in addition if the job last ran on another CPU")
	flags.DurationVar(&s.boost, "boost", 0, "how often mlfq and textbook move every job to the top; 0 for never")
	flags.IntVar(&s.width, "width", 80, "the width of the timelines: from 40 to 10,000 columns")
	flags.StringVar(&s.svg, "svg", "", "write the timeline to this `file`; with several policies, each one's name is added")
	flags.StringVar(&s.json, "json", "", "write a trace for Perfetto to this `file`, likewise")
	flags.StringVar(&s.csv, "csv", "", "write the figures of each job, or each run of a sweep, to this `file`; - is standard output, and then nothing else is printed")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; give each job with -job, or a file of them with -jobs", flags.Arg(0))
	}
	given := map[string]bool{}
	flags.Visit(func(f *flag.Flag) { given[f.Name] = true })
	s.machine.Virtual, s.random.CPUs = !*realTime, s.machine.CPUs

	for _, step := range []func() error{
		func() error { return s.check(given, *file) },
		func() error { return s.parseLevels(*levels, *allotments) },
		func() error { return s.parsePolicies(*policies) },
		func() error { return s.parseWorkload(given, specs, *file, *sizes, *sweep) },
		s.checkLength,
	} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// clashes lists the flags that would have no effect together.
var clashes = map[string][]string{
	"job":   {"jobs", "random", "sizes", "load", "sweep"},
	"jobs":  {"random", "sizes", "load", "sweep"},
	"sweep": {"load", "json"},
	"real":  {"switch-cost", "migration-cost"},
}

func (s *settings) check(given map[string]bool, file string) error {
	given["real"] = !s.machine.Virtual
	for _, name := range []string{"job", "jobs", "sweep", "real"} {
		if i := slices.IndexFunc(clashes[name], func(other string) bool { return given[other] }); given[name] && i >= 0 {
			return fmt.Errorf("-%s does not go with -%s", name, clashes[name][i])
		}
	}
	switch m := &s.machine; {
	case m.CPUs < 1:
		return fmt.Errorf("-cpus is %d; it must be at least 1", m.CPUs)
	case m.Quantum <= 0 || m.Quantum > time.Hour:
		return fmt.Errorf("-quantum is %v; it must be positive, and at most 1h", m.Quantum)
	case min(m.SwitchCost, m.MigrationCost) < 0 || max(m.SwitchCost, m.MigrationCost) > time.Hour:
		return errors.New("-switch-cost and -migration-cost must be from 0 to 1h")
	case s.boost < 0:
		return fmt.Errorf("-boost is %v; it must not be negative", s.boost)
	}
	if err := new(trace.Trace).WriteText(io.Discard, s.width); err != nil {
		return fmt.Errorf("-width: %w", err)
	}
	return s.checkOutputs(file)
}

// checkOutputs finds what can be found before the runs.
func (s *settings) checkOutputs(jobs string) error {
	input, _ := os.Stat(jobs) // reading it reports any error
	var seen []string
	for _, path := range []string{s.csv, s.svg, s.json} {
		if path == "" || path == "-" {
			continue
		}
		output, err := os.Stat(path)
		switch plain := err != nil || output.Mode().IsRegular(); {
		case plain && os.SameFile(input, output):
			return fmt.Errorf("%s is the file of jobs, and would be overwritten", path)
		case plain && slices.Contains(seen, filepath.Clean(path)):
			return fmt.Errorf("%s is named for two outputs", path)
		}
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("writing %s: %w", path, err)
		}
		seen = append(seen, filepath.Clean(path))
	}
	return nil
}

// items splits a list, and gives each item in lower case and without the spaces around it.
func items(list, separator string) (all []string) {
	for item := range strings.SplitSeq(list, separator) {
		all = append(all, strings.ToLower(strings.TrimSpace(item)))
	}
	return all
}

func (s *settings) parseLevels(quanta, allotments string) error {
	if q := s.machine.Quantum; quanta == "" {
		quanta = fmt.Sprintf("%v,%v,%v", q, 2*q, 4*q)
	}
	for _, item := range items(quanta, ",") {
		level, err := time.ParseDuration(item)
		if err != nil || level <= 0 {
			return fmt.Errorf("-levels has %q; each must be a positive duration, such as 5ms", item)
		}
		s.levels = append(s.levels, level)
	}
	if allotments == "" {
		s.allot = slices.Repeat([]int{1}, len(s.levels))
		return nil
	}
	for _, item := range items(allotments, ",") {
		n, err := strconv.Atoi(item)
		if err != nil || n < 1 {
			return fmt.Errorf("-allotments has %q; each must be a positive whole number", item)
		}
		s.allot = append(s.allot, n)
	}
	if len(s.allot) != len(s.levels) {
		return fmt.Errorf("-allotments has %d numbers, but there are %d levels", len(s.allot), len(s.levels))
	}
	return nil
}

func (s *settings) parsePolicies(list string) error {
	known := map[string]func() policy.Policy{
		"fifo": policy.FIFO, "rr": policy.RoundRobin, "priority": policy.Priority, "srpt": policy.SRPT, "bsd": policy.BSD,
		"edf": policy.EDF, "stride": policy.Stride, "eevdf": policy.EEVDF, "rm": policy.RateMonotonic,
		"mlfq":     func() policy.Policy { return policy.MLFQ(s.levels, s.boost) },
		"textbook": func() policy.Policy { return policy.TextbookMLFQ(s.levels, s.allot, s.boost) },
		"lottery":  func() policy.Policy { return policy.Lottery(s.random.Seed) },
	}
	names := items(list, ",")
	if slices.Equal(names, []string{"all"}) {
		names = items(allPolicies, ",")
	}
	for _, name := range names {
		if known[name] == nil {
			return fmt.Errorf("-policy has %q; choose from %s, or all", name, allPolicies)
		}
		s.policies = append(s.policies, lab.Contender{Name: name, New: known[name]})
	}
	return nil
}
