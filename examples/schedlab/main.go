// Schedlab runs a set of jobs under each scheduling policy, in simulated or real time, and shows how they fared.
// Package uthread/lab does the work.
//
//	go run ./examples/schedlab
//	go run ./examples/schedlab -policy rr,srpt -job A,work=5ms -job B,work=3ms,at=1ms -svg out.svg
//	go run ./examples/schedlab -policy all -jobs examples/schedlab/testdata/jobs.csv -csv out.csv
//	go run ./examples/schedlab -policy fifo,rr,srpt -sweep 0.1:0.9:0.1 -sizes pareto:5ms:1.5 -svg out.svg
//
// Response is the time from a job's arrival to its first run, turnaround the time to its end, and waiting the
// time it spent runnable. Switches counts the times it was given a CPU.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/trace"
)

const (
	maxEvents = 1 << 18 // in a timeline; the earlier ones are dropped
	maxListed = 1000    // jobs from a file or the generator
)

func main() {
	s, err := parse(os.Args[1:])
	if err == nil {
		go s.showProgress(os.Stderr, time.Tick(2*time.Second))
		err = s.run(os.Stdout)
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "schedlab:", err)
		os.Exit(1)
	}
}

// A progress is how many runs are done, of how many.
type progress struct{ done, total atomic.Int64 }

func (p *progress) set(done, total int) {
	p.total.Store(int64(total))
	p.done.Store(int64(done))
}

func (p *progress) showProgress(w io.Writer, ticks <-chan time.Time) {
	start := time.Now()
	for range ticks {
		fmt.Fprintf(w, "schedlab: %d of %d runs done in %v\n", p.done.Load(), p.total.Load(), time.Since(start).Round(time.Second))
	}
}

func (s *settings) run(out io.Writer) error {
	work := s.compare
	if s.loads != nil {
		work = s.sweep
	}
	switch s.csv {
	case "":
		return work(out, nil)
	case "-":
		return work(io.Discard, out)
	}
	return save(s.csv, func(csv io.Writer) error { return work(out, csv) })
}

// compare runs the jobs under each policy. csv may be nil.
func (s *settings) compare(out, csv io.Writer) error {
	listed := s.typed || len(s.jobs) <= maxListed
	sheet, totals := lab.NewSheet(csv), newTotals(out, s.jobs)
	for i, p := range s.policies {
		s.set(i, len(s.policies))
		cfg := s.machine
		cfg.Policy = p.New()
		var recorder *trace.Recorder
		if listed || s.svg != "" || s.json != "" {
			recorder = trace.NewRecorder(maxEvents)
			cfg.Tracer = recorder
		}
		if !cfg.Virtual {
			runtime.GC() // or the collection that so large a ring brings on would disturb the run
		}
		result, err := lab.Run(context.Background(), cfg, s.jobs)
		if err != nil {
			return fmt.Errorf("%s: %w", p.Name, err)
		}
		if recorder != nil {
			timeline := recorder.Trace()
			if listed {
				err = list(out, p.Name, timeline, s.width, result)
			}
			err = errors.Join(err, save(s.pathFor(s.svg, p.Name), timeline.WriteSVG), save(s.pathFor(s.json, p.Name), timeline.WriteChrome))
		}
		if err == nil && csv != nil {
			err = sheet.Add(p.Name, result)
		}
		if err != nil {
			return err
		}
		totals.add(p.Name, result)
	}
	if !listed {
		fmt.Fprintf(out, "%d jobs are too many to list; -csv writes them all.\n\n", len(s.jobs))
	}
	return totals.print(!s.typed)
}

func (s *settings) sweep(out, csv io.Writer) error {
	curves, err := lab.Sweep{Config: s.machine, Workload: s.random, Loads: s.loads, Policies: s.policies, Progress: s.set}.Run(context.Background())
	if err != nil {
		return err
	}
	if err = errors.Join(printCurves(out, curves), save(s.svg, curves.WriteSVG)); err == nil && csv != nil {
		err = curves.WriteCSV(csv)
	}
	return err
}

// pathFor adds a policy's name to a file's, if there are several.
func (s *settings) pathFor(path, policyName string) string {
	if extension := filepath.Ext(path); path != "" && len(s.policies) > 1 {
		return strings.TrimSuffix(path, extension) + "-" + policyName + extension
	}
	return path
}

func save(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	out := &lateFile{path: path}
	err := write(out)
	if out.file != nil {
		err = errors.Join(err, out.file.Close())
	}
	return err
}

// A lateFile is created by the first Write, so that a run which fails leaves an older file as it was.
type lateFile struct {
	path string
	file *os.File
}

func (f *lateFile) Write(p []byte) (n int, err error) {
	if f.file == nil {
		if f.file, err = os.Create(f.path); err != nil {
			return 0, err
		}
	}
	return f.file.Write(p)
}
