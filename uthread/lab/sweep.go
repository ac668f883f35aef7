package lab

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A Sweep runs a random workload at several loads, under several policies. At each load they all get the same jobs.
type Sweep struct {
	Config   uthread.Config // as for Run, but for its Policy
	Workload Random         // but for its Load and CPUs
	Loads    []float64
	Policies []Contender
	// Progress, unless it is nil, is called before each run, with how many are done.
	Progress func(done, total int)
}

// A Contender is a policy in a Sweep. New is called for each run.
type Contender struct {
	Name string
	New  func() policy.Policy
}

// Curves is the result of a Sweep.
type Curves struct {
	Loads    []float64 // from the least
	Policies []Curve

	title  string
	theory *Sizes // nil unless queueing theory describes the machine
}

// A Curve has a policy's metrics at each load.
type Curve struct {
	Name   string
	Points []Metrics
}

// Run makes the runs one after another, until they are done or ctx is.
func (s Sweep) Run(ctx context.Context) (*Curves, error) {
	cfg, w := s.Config, s.Workload
	c := &Curves{Loads: slices.Compact(slices.Sorted(slices.Values(s.Loads)))}
	if len(c.Loads) == 0 || len(s.Policies) == 0 {
		return nil, errors.New("lab: a sweep needs at least one load and one policy")
	}
	for _, p := range s.Policies {
		if p.New == nil {
			return nil, fmt.Errorf("lab: the policy %q has no New", p.Name)
		}
		c.Policies = append(c.Policies, Curve{Name: p.Name})
	}
	w.CPUs = max(cfg.CPUs, 1)
	for _, w.Load = range c.Loads {
		if err := w.check(); err != nil {
			return nil, err
		}
	}
	c.title = fmt.Sprintf("%d jobs on %s; %v", w.Jobs, countCPUs(w.CPUs), w.Sizes)
	if w.CPUs == 1 && cfg.SwitchCost == 0 {
		c.theory = &w.Sizes
	}

	for i, load := range c.Loads {
		w.Load = load
		jobs, err := w.Generate()
		if err != nil {
			return nil, err
		}
		for j, p := range s.Policies {
			if s.Progress != nil {
				s.Progress(i*len(s.Policies)+j, len(c.Loads)*len(s.Policies))
			}
			cfg.Policy = p.New()
			r, err := Run(ctx, cfg, jobs)
			if err != nil {
				return nil, fmt.Errorf("%s at a load of %v: %w", p.Name, load, err)
			}
			c.Policies[j].Points = append(c.Policies[j].Points, r.Metrics)
		}
	}
	return c, nil
}

func countCPUs(n int) string {
	if n == 1 {
		return "one CPU"
	}
	return strconv.Itoa(n) + " CPUs"
}

// WriteCSV writes a row for each policy and load, as a [Sheet] does for each job.
func (c *Curves) WriteCSV(w io.Writer) error {
	rows := [][]string{{"policy", "load", "turnaround_mean_ms", "turnaround_p50_ms", "turnaround_p99_ms", "response_mean_ms",
		"response_p99_ms", "waiting_mean_ms", "switches", "preemptions", "migrations"}}
	for _, p := range c.Policies {
		for i, r := range p.Points {
			rows = append(rows, []string{asText(p.Name), strconv.FormatFloat(c.Loads[i], 'f', -1, 64),
				inMilliseconds(r.Turnaround.Mean), inMilliseconds(r.Turnaround.P50), inMilliseconds(r.Turnaround.P99),
				inMilliseconds(r.Response.Mean), inMilliseconds(r.Response.P99), inMilliseconds(r.Waiting.Mean),
				strconv.Itoa(r.Switches), strconv.Itoa(r.Preemptions), strconv.Itoa(r.Migrations)})
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}
