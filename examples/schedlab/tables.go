package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/trace"
)

// A table prints aligned columns.
type table struct {
	*tabwriter.Writer
	columns int // any more are left out
}

func newTable(out io.Writer, headings ...any) table {
	t := table{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), len(headings)}
	t.row(headings...)
	return t
}

func (t table) row(cells ...any) {
	for i, cell := range cells[:min(len(cells), t.columns)] {
		if d, ok := cell.(time.Duration); ok && d >= time.Millisecond {
			cell = d.Round(time.Microsecond)
		}
		if i > 0 {
			fmt.Fprint(t, "\t")
		}
		fmt.Fprint(t, cell)
	}
	fmt.Fprintln(t)
}

// timeHeadings has misses only if some job is periodic.
func timeHeadings(first string, periodic bool) []any {
	if periodic {
		return []any{first, "response", "turnaround", "waiting", "switches", "misses"}
	}
	return []any{first, "response", "turnaround", "waiting", "switches"}
}

// list prints one policy's timeline, and a row for each job.
func list(out io.Writer, name string, timeline *trace.Trace, width int, r *lab.Result) error {
	fmt.Fprintf(out, "== %s ==\n", name)
	if err := timeline.WriteText(out, width); err != nil {
		return err
	}
	fmt.Fprintln(out)
	t := newTable(out, timeHeadings("job", slices.ContainsFunc(r.Jobs, func(o lab.Outcome) bool { return o.Job.Period > 0 }))...)
	for i, o := range r.Jobs {
		if o.Refused == nil {
			t.row(r.Name(i), o.Response, o.Turnaround, o.Waiting, o.Switches, o.Misses)
		}
	}
	for i, o := range r.Jobs {
		if o.Refused != nil {
			fmt.Fprintf(t, "%s was refused: %v\n", r.Name(i), errors.Unwrap(o.Refused))
		}
	}
	fmt.Fprintln(t)
	return t.Flush()
}

// totals has a row for each policy, in two tables.
type totals struct {
	out          io.Writer
	means, tails [][]any
	periodic     bool
	refusals     string
}

func newTotals(out io.Writer, jobs []lab.Job) *totals {
	return &totals{out: out, periodic: slices.ContainsFunc(jobs, func(j lab.Job) bool { return j.Period > 0 })}
}

func (t *totals) add(name string, r *lab.Result) {
	t.means = append(t.means, []any{name, r.Response.Mean, r.Turnaround.Mean, r.Waiting.Mean, r.Switches, r.Misses})
	t.tails = append(t.tails, []any{name, r.Response.P99, r.Turnaround.P99, r.WakeUps.P99, r.Preemptions, r.Migrations})
	if r.Refusals > 0 {
		t.refusals += fmt.Sprintf("%s refused %d of the jobs, and its figures leave those out.\n", name, r.Refusals)
	}
}

func (t *totals) print(tails bool) error {
	err := printTable(t.out, "== mean times and total counts ==", timeHeadings("policy", t.periodic), t.means)
	if tails && err == nil {
		err = printTable(t.out, "\n== 99th percentiles and total counts ==",
			[]any{"policy", "response", "turnaround", "wake-up", "preemptions", "migrations"}, t.tails)
	}
	fmt.Fprint(t.out, t.refusals)
	return err
}

func printCurves(out io.Writer, c *lab.Curves) error {
	headings := []any{"load"}
	for _, p := range c.Policies {
		headings = append(headings, p.Name)
	}
	var means, tails [][]any
	for i, load := range c.Loads {
		means, tails = append(means, []any{load}), append(tails, []any{load})
		for _, p := range c.Policies {
			means[i], tails[i] = append(means[i], p.Points[i].Turnaround.Mean), append(tails[i], p.Points[i].Turnaround.P99)
		}
	}
	return errors.Join(printTable(out, "== mean turnaround ==", headings, means), printTable(out, "\n== 99th percentile of turnaround ==", headings, tails))
}

func printTable(out io.Writer, title string, headings []any, rows [][]any) error {
	fmt.Fprintln(out, title)
	t := newTable(out, headings...)
	for _, row := range rows {
		t.row(row...)
	}
	return t.Flush()
}
