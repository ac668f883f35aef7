// Compare runs the benchmarks of package bench and the C++ peers, each in a process of its own and in turn, and
// writes the processor's name, the mean and the worst of the ratios, a table of them all and a chart.
// Run it from the root of the module:
//
//	go run ./bench/compare
//
// The peers need g++, and Boost.Context and Boost.Fiber (in Debian, libboost-fiber-dev). Any that cannot be built
// is skipped with a message.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
)

func run(args []string, out, log io.Writer) error {
	flags := flag.NewFlagSet("compare", flag.ContinueOnError)
	rounds := flags.Int("rounds", 5, "samples of each; the median is reported")
	only := flags.String("only", "", "a regular expression that selects workloads")
	chart := flags.String("chart", "bench.svg", "where to write the chart; empty for nowhere")
	benchtime := flags.String("benchtime", "500ms", "how long each Go benchmark runs")
	if err := flags.Parse(args); err != nil {
		return err
	}
	pattern, err := regexp.Compile(*only)
	switch {
	case err != nil:
		return fmt.Errorf("-only: %w", err)
	case *rounds < 1:
		return fmt.Errorf("-rounds is %d; it must be at least 1", *rounds)
	}
	var shown []section
	var chosen []row
	for _, s := range append(slices.Clone(speeds), otherFigures) {
		if s.rows = slices.DeleteFunc(slices.Clone(s.rows), func(r row) bool { return !pattern.MatchString(r.workload) }); len(s.rows) > 0 {
			shown, chosen = append(shown, s), append(chosen, s.rows...)
		}
	}
	if len(chosen) == 0 {
		return fmt.Errorf("-only %q matches no workload", *only)
	}

	dir, err := os.MkdirTemp("", "weft-compare")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	lab, err := newLab(dir, *benchtime, log)
	if err != nil {
		return err
	}
	for round := range *rounds {
		fmt.Fprintf(log, "round %d of %d\n", round+1, *rounds)
		if err := lab.sample(chosen); err != nil {
			return err
		}
	}
	report := "Measured on " + machine() + ".\n" + summary(speeds, lab.samples)
	for _, s := range shown {
		report += "\n### " + s.title + "\n\n" + table(s.rows, lab.samples)
	}
	if _, err := io.WriteString(out, report); err != nil || *chart == "" {
		return err
	}
	return os.WriteFile(filepath.Clean(*chart), []byte(draw(chosen, lab.samples)), 0o644)
}

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}
