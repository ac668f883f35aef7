package uthread

import (
	"time"

	"github.com/weft/weft/internal/tick"
)

// Stats counts what a runtime has done so far.
type Stats struct {
	Switches    uint64 // times that a thread was given a CPU
	Preemptions uint64 // times that one lost it against its will
	Steals      uint64 // threads taken from a CPU that kept them waiting
	HandOffs    uint64 // times that a CPU went to a spare, as its thread was blocked or could not be interrupted
	Signals     uint64 // ticks taken
	Carriers    int    // OS threads in use now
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
}

// Stats returns t's account so far. It may be called after t has ended.
func (t *Thread) Stats() ThreadStats {
	defer tick.Enter().Leave()
	ran, waited := t.core.Runtime.Engine.Times(&t.core)
	return ThreadStats{CPUTime: time.Duration(ran), Waiting: time.Duration(max(waited, 0)), Misses: t.core.Extra().Misses}
}
