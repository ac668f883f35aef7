package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/weft/weft/uthread/lab"
)

// The flags that say what to run.

const sizeForms = "fixed:SIZE, exp:MEAN, bimodal:SHORT:LONG:CHANCE or pareto:MEAN:SHAPE"

func (s *settings) parseWorkload(given map[string]bool, specs []string, file, sizes, sweep string) (err error) {
	switch {
	case given["jobs"]:
		s.jobs, err = readJobs(file)
	case given["random"] || given["sizes"] || given["load"] || given["sweep"]:
		if s.random.Sizes, err = parseSizes(sizes); err == nil && given["sweep"] {
			s.loads, err = parseLoads(sweep)
		}
		if most := slices.Max(append([]float64{s.random.Load}, s.loads...)); err == nil && most >= 10 {
			return fmt.Errorf("a load of %v is %v times what the CPUs can do; for 70%% write 0.7", most, most)
		}
		if err == nil { // a sweep's jobs differ from these only in when they arrive
			s.jobs, err = s.random.Generate()
		}
	default:
		if s.typed = true; specs == nil {
			specs = defaultJobs
		}
		s.jobs = make([]lab.Job, len(specs))
		for i, spec := range specs {
			if s.jobs[i], err = lab.ParseJob(spec); err != nil {
				return fmt.Errorf("-job %q: %w", spec, err)
			}
		}
	}
	return err
}

func readJobs(path string) (jobs []lab.Job, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, fmt.Errorf("-jobs: %w", err)
		}
		defer file.Close()
	}
	if jobs, err = lab.ReadJobs(file); err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	return jobs, nil
}

func parseSizes(text string) (lab.Sizes, error) {
	parts := items(text, ":")
	duration := func(i int) time.Duration { d, _ := time.ParseDuration(parts[i]); return d } // 0 if it is not one
	is := func(kind string, arguments int) bool {
		return parts[0] == kind && len(parts) == 1+arguments && duration(1) != 0
	}
	switch {
	case is("fixed", 1):
		return lab.Fixed(duration(1)), nil
	case is("exp", 1):
		return lab.Exponential(duration(1)), nil
	case is("bimodal", 3) && duration(2) != 0 && !math.IsNaN(number(parts[3])):
		return lab.Bimodal(duration(1), duration(2), number(parts[3])), nil
	case is("pareto", 2) && !math.IsNaN(number(parts[2])):
		return lab.Pareto(duration(1), number(parts[2])), nil
	}
	return lab.Sizes{}, fmt.Errorf("-sizes is %q; it must be %s, such as exp:5ms or bimodal:1ms:100ms:0.01", text, sizeForms)
}

// number returns NaN if text is not one.
func number(text string) float64 {
	if x, err := strconv.ParseFloat(text, 64); err == nil {
		return x
	}
	return math.NaN()
}

func parseLoads(text string) (loads []float64, err error) {
	const most = 1000
	if parts := items(text, ":"); len(parts) == 3 {
		from, to, step := number(parts[0]), number(parts[1]), number(parts[2])
		for i := 0.0; step > 0 && i <= most && from+i*step <= to+step/1e6; i++ {
			loads = append(loads, math.Round((from+i*step)*1e9)/1e9)
		}
	} else {
		for _, item := range items(text, ",") {
			loads = append(loads, number(item))
		}
	}
	if len(loads) == 0 || len(loads) > most || !(slices.Min(loads) > 0) {
		return nil, fmt.Errorf("-sweep is %q; it must be up to %d loads above 0, as 0.5,0.7,0.9 or 0.1:0.9:0.1", text, most)
	}
	return loads, nil
}

// checkLength keeps a slip of the finger from starting a run that would never end.
func (s *settings) checkLength() error {
	const maxSlices, maxInAll = 10_000_000, 10_000_000_000
	shortest := min(s.machine.Quantum, slices.Min(s.levels), cmp.Or(s.boost, s.machine.Quantum))
	var total time.Duration
	for i, j := range s.jobs {
		n := j.Work / min(shortest, cmp.Or(j.Burst, j.Work))
		if total += n; n > maxSlices || total > maxInAll {
			return fmt.Errorf("job %s would take over %d slices, or bring them all to over %d; use less work, or a longer quantum or burst",
				cmp.Or(j.Name, strconv.Itoa(i+1)), maxSlices, maxInAll)
		}
	}
	return nil
}
