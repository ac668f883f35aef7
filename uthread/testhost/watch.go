package testhost

import (
	"cmp"
	"fmt"
	"syscall"
	"time"

	"github.com/weft/weft/uthread/internal/hunt"
)

// How long a worker goes without a step, and how long one run may take.
const stallTime, runTime = 5 * time.Second, 30 * time.Second

// watch tells the supervisor that the worker is alive, and gives up on a run that makes no steps, or takes too long over them.
func (w *worker) watch() {
	const period = 250 * time.Millisecond
	limit := func(d time.Duration) time.Duration { return min(d, max(cmp.Or(given.Timeout, d), time.Second)) }
	giveUp := func(format string, d time.Duration) {
		say(message{Kind: replied, Reply: &reply{Refusal: fmt.Sprintf(format, d)}})
		syscall.Exit(2)
	}
	var steps, starts uint64
	for silent, running := time.Duration(0), time.Duration(0); ; silent, running = silent+period, running+period {
		say(message{Kind: alive, Runs: int(w.runs.Swap(0))})
		if n := w.world.Beats(); n != steps || !w.watching.Load() {
			steps, silent = n, 0
		} else if silent >= limit(stallTime) {
			giveUp("a schedule made no step for %v: it computes for long, waits in the kernel, or spins on a plain variable", limit(stallTime))
		}
		if n := w.starts.Load(); n != starts || !w.watching.Load() {
			starts, running = n, 0
		} else if running >= limit(runTime)+period {
			giveUp("one schedule took more than %v", limit(runTime))
		}
		time.Sleep(period)
	}
}

// A watched Hunt is expected to make steps until it is closed.
type watched struct {
	hunt.Hunt
	w *worker
}

func (h watched) Close() {
	h.w.watching.Store(false)
	h.Hunt.Close()
}
