// Package sim is the fixture of tests that check a schedule: simulated time in whole ticks, and charts of who ran when.
package sim

import (
	"flag"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
	"github.com/weft/weft/uthread/trace"
)

// Tick is the unit of time in simulated tests.
const Tick = time.Millisecond

func Ticks(n int) time.Duration { return time.Duration(n) * Tick }
func Work(n int)                { uthread.Work(Ticks(n)) }
func Sleep(n int)               { uthread.Sleep(Ticks(n)) }
func Now() int                  { return int(uthread.Now() / Tick) }

// Machine is a simulated one, with a quantum in ticks.
func Machine(p policy.Policy, cpus, quantum int) uthread.Config {
	return uthread.Config{Virtual: true, Policy: p, CPUs: cpus, Quantum: Ticks(quantum)}
}

// Go starts a thread whose name is one letter.
func Go(name string, fn func(), opts ...uthread.Option) *uthread.Thread {
	return uthread.Go(fn, append(opts, uthread.WithName(name))...)
}

// Chart runs main, which nothing preempts, and returns a row for each CPU that was used, with the letter of
// the thread that had it in each tick, or a dot.
func Chart(t *testing.T, cfg uthread.Config, main func()) []string {
	t.Helper()
	return ChartOf(Record(t, cfg, func() {
		uthread.Self().SetPreemptible(false)
		main()
	}))
}

// Record runs main, checks that its trace makes sense, and returns that.
func Record(t *testing.T, cfg uthread.Config, main func()) []uthread.Event {
	t.Helper()
	recorder := trace.NewRecorder(0)
	cfg.Tracer = recorder
	rig.Run(t, cfg, main)
	require.Zero(t, recorder.Trace().Dropped)
	events := recorder.Trace().Events
	require.NoError(t, CheckEvents(events, cfg.CPUs))
	return events
}

// ChartOf is Chart for a run that has been recorded.
func ChartOf(events []uthread.Event) (rows []string) {
	began := map[uint64]time.Duration{}
	for _, e := range events {
		switch e.Kind {
		case uthread.Created, uthread.Woken:
		case uthread.Ran:
			began[e.Thread] = e.Time
		default:
			for at := began[e.Thread]; at+Tick <= e.Time; at += Tick {
				rows = Mark(rows, e.CPU, int(at/Tick), e.Name[:1])
			}
		}
	}
	return rows
}

// Mark adds a letter to a chart.
func Mark(rows []string, cpu, tick int, letter string) []string {
	for len(rows) <= cpu {
		rows = append(rows, "")
	}
	for len(rows[cpu]) < tick {
		rows[cpu] += "."
	}
	rows[cpu] += letter
	return rows
}

// CheckEvents replays the trace of a run in which every thread ended, and reports the first impossible event.
func CheckEvents(events []uthread.Event, cpus int) error {
	states, on := map[uint64]uthread.State{}, map[int]uint64{}
	for i, e := range events {
		from, to := uthread.Running, uthread.Runnable
		switch e.Kind {
		case uthread.Created:
			from = uthread.Nascent
		case uthread.Woken:
			from = uthread.Blocked
		case uthread.Ran:
			from, to = uthread.Runnable, uthread.Running
		case uthread.Waited:
			to = uthread.Blocked
		case uthread.Ended:
			to = uthread.Dead
		}
		switch {
		case i > 0 && e.Time < events[i-1].Time:
			return fmt.Errorf("event %d, %+v: time went back", i, e)
		case states[e.Thread] != from:
			return fmt.Errorf("event %d, %+v: the thread is %v", i, e, states[e.Thread])
		case e.CPU < -1 || e.CPU >= cpus || to == uthread.Running && (e.CPU < 0 || on[e.CPU] != 0),
			from == uthread.Running && on[e.CPU] != e.Thread:
			return fmt.Errorf("event %d, %+v: the CPUs run %v", i, e, on)
		case e.By != 0 && states[e.By] == uthread.Nascent, (e.Kind == uthread.Waited) != (e.Detail != ""):
			return fmt.Errorf("event %d, %+v: wrong By or Detail", i, e)
		case from == uthread.Running:
			delete(on, e.CPU)
		case to == uthread.Running:
			on[e.CPU] = e.Thread
		}
		states[e.Thread] = to
	}
	for id, state := range states {
		if state != uthread.Dead {
			return fmt.Errorf("thread %d is left %v", id, state)
		}
	}
	return nil
}

// Policies returns the built-in ones, by name.
func Policies() map[string]policy.Policy {
	return map[string]policy.Policy{
		"FIFO": policy.FIFO(), "RoundRobin": policy.RoundRobin(), "Priority": policy.Priority(), "SRPT": policy.SRPT(),
		"MLFQ": policy.MLFQ([]time.Duration{200 * time.Microsecond, time.Millisecond}, 5*time.Millisecond),
		"BSD":  policy.BSD(), "EDF": policy.EDF(), "RateMonotonic": policy.RateMonotonic(),
		"Lottery": policy.Lottery(1), "Stride": policy.Stride(), "EEVDF": policy.EEVDF(),
		"TextbookMLFQ": policy.TextbookMLFQ([]time.Duration{200 * time.Microsecond, time.Millisecond}, []int{2, 1}, 5*time.Millisecond),
	}
}

// CheckSeeded is rapid.Check with a fixed seed and a scaled count, unless flags say otherwise.
func CheckSeeded(t *testing.T, checks int, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(rig.Scale(checks))} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			require.NoError(t, f.Value.Set(value))
			defer func() { require.NoError(t, f.Value.Set(f.DefValue)) }()
		}
	}
	rapid.Check(t, property)
}
