package main

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"text/tabwriter"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/trace"
)

const maxEvents = 1 << 18

// A result is how one job fared.
type result struct {
	job
	number                        uint64        // in the order of the flags
	arrived, since                time.Duration // since is when it last became runnable
	response, turnaround, waiting time.Duration
	switches, misses              int
}

// experiment runs the jobs on one machine. The trace has only the jobs, each from its arrival.
func experiment(cfg uthread.Config, jobs []job) ([]result, *trace.Trace, error) {
	recorder := trace.NewRecorder(maxEvents)
	cfg.Tracer = recorder
	if !cfg.Virtual {
		runtime.GC() // or the collection that so large a ring brings on would disturb the run
	}
	results, byThread := make([]result, len(jobs)), map[uint64]*result{}
	for i, j := range jobs {
		results[i].job, results[i].number = j, uint64(i+1)
	}
	if err := uthread.Run(cfg, func() { launch(results, byThread) }); err != nil {
		return nil, nil, err
	}
	all := recorder.Trace()
	if all.Dropped > 0 {
		return nil, nil, errors.New("too many switches to record; use less work, or a longer quantum or burst")
	}

	shown, arrived := &trace.Trace{}, map[*result]bool{}
	for _, e := range all.Events {
		r := byThread[e.Thread]
		if r != nil && !arrived[r] && (r.at == 0 || e.Kind == uthread.Woken) {
			arrived[r], e.Kind, e.By = true, uthread.Created, 0
		}
		if arrived[r] {
			e.Thread = r.number
			r.note(e)
			shown.Events = append(shown.Events, e)
		}
	}
	return results, shown, nil
}

// launch starts the jobs. Nothing may depend on when the policy would let a launcher run, so the late ones are
// put to sleep beforehand, and each thread is masked until it has done its part in that.
func launch(results []result, byThread map[uint64]*result) {
	timer.Mask() // ends with this thread
	origin, asleep := uthread.Now(), sync2.NewChan[bool](1)
	for i := range results {
		if r := &results[i]; r.at > 0 {
			byThread[uthread.Go(func() {
				guard := timer.Mask()
				asleep.Send(true)
				uthread.Sleep(max(origin+r.at-uthread.Now(), 1))
				guard.Restore()
				r.run(origin + r.at)
			}, r.options()...).ID()] = r
			asleep.Recv()
		}
	}
	for i := range results {
		if r, arrival := &results[i], uthread.Now(); r.at == 0 {
			byThread[uthread.Go(func() { r.misses = r.run(arrival) }, r.options()...).ID()] = r
		}
	}
}

func (r *result) note(e uthread.Event) {
	switch e.Kind {
	case uthread.Created:
		r.arrived, r.since = e.Time, e.Time
	case uthread.Ran:
		if r.switches++; r.switches == 1 {
			r.response = e.Time - r.arrived
		}
		r.waiting += e.Time - r.since
	case uthread.Ended:
		r.turnaround = e.Time - r.arrived
	default:
		r.since = e.Time
	}
}

// A table prints results in aligned columns. Misses are shown only if some job is periodic.
type table struct {
	*tabwriter.Writer
	periodic bool
}

func newTable(out io.Writer, heading string, jobs []job) table {
	t := table{Writer: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
	for _, j := range jobs {
		t.periodic = t.periodic || j.period > 0
	}
	t.row(heading, "response", "turnaround", "waiting", "switches", "misses")
	return t
}

func (t table) row(name string, response, turnaround, waiting, switches, misses any) {
	fmt.Fprintf(t, "%s\t%v\t%v\t%v\t%v", name, response, turnaround, waiting, switches)
	if t.periodic {
		fmt.Fprintf(t, "\t%v", misses)
	}
	fmt.Fprintln(t)
}

// add prints a row with the mean times and the total counts of results.
func (t table) add(name string, results ...result) {
	var response, turnaround, waiting float64 // a sum of Durations could overflow
	var switches, misses int
	for _, r := range results {
		response += float64(r.response)
		turnaround += float64(r.turnaround)
		waiting += float64(r.waiting)
		switches += r.switches
		misses += r.misses
	}
	mean := func(total float64) time.Duration {
		d := time.Duration(total / float64(len(results)))
		if d < time.Millisecond {
			return d
		}
		return d.Round(time.Microsecond)
	}
	t.row(name, mean(response), mean(turnaround), mean(waiting), switches, misses)
}
