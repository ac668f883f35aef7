package uthread

import (
	"fmt"
	"time"

	"github.com/weft/weft/internal/histogram"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
)

// Stats counts what a runtime has done so far.
type Stats struct {
	Switches    uint64 // times that a thread was given a CPU
	Preemptions uint64 // times that one lost it against its will
	Steals      uint64 // threads taken from a CPU that kept them waiting
	HandOffs    uint64 // times that a CPU went to a spare, as its thread was blocked or could not be interrupted
	Signals     uint64 // ticks taken
	Carriers    int    // OS threads in use now
	Migrations  uint64 // switches that put a thread on another CPU than its last
}

// Stats returns r's counts. It may be called from anywhere, and after Stop.
func (r *Runtime) Stats() Stats {
	defer tick.Enter().Leave()
	return Stats(r.core.Stats())
}

// ThreadStats is the account of one thread.
//
// In real time the durations are read off the wall clock, so they include time in which Linux or the collector
// had the core. While the default policy switches more than once a microsecond they are sampled.
type ThreadStats struct {
	CPUTime time.Duration // on a CPU
	Waiting time.Duration // runnable, but not running
	Misses  int           // jobs of a periodic thread that ended after their deadlines

	Switches    int // times that it was given a CPU
	Preemptions int // times that it lost one against its will
	Migrations  int // times that it was given another CPU than its last
}

// Stats returns t's account so far. It may be called after t has ended.
func (t *Thread) Stats() ThreadStats {
	defer tick.Enter().Leave()
	ran, waited := t.core.Runtime.Engine.Times(&t.core)
	return ThreadStats{CPUTime: time.Duration(ran), Waiting: time.Duration(max(waited, 0)), Misses: t.core.Extra().Misses,
		Switches: int(t.core.Switches), Preemptions: int(t.core.Preemptions), Migrations: int(t.core.Migrations)}
}

// Percentiles sums up some times. Half of them are at most P50, nine tenths at most P90, and so on up to 99.9%.
type Percentiles struct {
	Count                    int
	P50, P90, P99, P999, Max time.Duration
}

// WakeUps returns r's wake-up latencies so far: the time from each waking of a thread until it was given a CPU. Each figure is
// one of those times, and at most 3% above the true percentile. They are measured as a [ThreadStats] is. It may be called from
// anywhere, and after Stop.
func (r *Runtime) WakeUps() Percentiles {
	defer tick.Enter().Leave()
	all := new(histogram.Histogram)
	for _, c := range r.core.CPUs {
		all.Merge(c.WakeUps)
	}
	return Percentiles{Count: all.Count(), P50: all.Quantile(0.5), P90: all.Quantile(0.9), P99: all.Quantile(0.99),
		P999: all.Quantile(0.999), Max: all.Quantile(1)}
}

// Values returns what the policy publishes of t, by name; see policy.Publisher. It is empty once t has ended.
func (t *Thread) Values() map[string]float64 {
	defer tick.Enter().Leave()
	return values(t.core.Runtime, &t.core, 0)
}

// Values returns what the policy publishes of itself, by name. If it has a queue for each CPU, cpu says which. It panics
// if r has no such CPU.
func (r *Runtime) Values(cpu int) map[string]float64 {
	if cpu < 0 || cpu >= r.core.Config.CPUs {
		panic(fmt.Errorf("uthread: Values of CPU %d, but the runtime has %d, numbered from 0", cpu, r.core.Config.CPUs))
	}
	defer tick.Enter().Leave()
	return values(&r.core, nil, cpu)
}

func values(r *core.Runtime, t *core.Thread, cpu int) map[string]float64 {
	byName := map[string]float64{}
	if p, ok := r.Engine.(core.Publisher); ok {
		for _, v := range p.Values(t, cpu) {
			byName[v.Name] = v.Number
		}
	}
	return byName
}
