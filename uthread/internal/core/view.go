package core

import (
	"runtime"
	"strconv"
	"strings"

	"github.com/weft/weft/internal/wait"
)

// What can be learnt of a runtime from outside, for statistics, dumps and deadlock reports.

// Stats has the fields of uthread.Stats, which documents them.
type Stats struct {
	Switches, Preemptions, Steals, HandOffs, Signals uint64
	Carriers                                         int
	Migrations                                       uint64
}

// Stats returns r's counts.
func (r *Runtime) Stats() Stats {
	s := Stats{Switches: r.switches(), HandOffs: r.handOffs.Load()}
	for _, c := range r.CPUs {
		s.Preemptions += c.Preemptions
		s.Migrations += c.Migrations
		s.Steals += c.Steals
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s.Signals, s.Carriers = r.ticks, len(r.carriers)
	for _, k := range r.carriers {
		s.Signals += k.line.Ticks
	}
	return s
}

func (r *Runtime) switches() (total uint64) {
	for _, c := range r.CPUs {
		total += c.Switches
	}
	return total
}

// Quiet reports whether r waits for nothing outside, with every CPU asleep and no timer due to wake one. It reads without locks. But
// whatever ends a wait makes a CPU busy before it stops being counted, and a busy CPU counts a switch. So if r is
// quiet twice with the same number of switches, it was quiet all the time between.
func (r *Runtime) Quiet() (switches uint64, quiet bool) {
	quiet = !r.AwaitsOutside() && !r.stopping.Load()
	for _, c := range r.CPUs {
		quiet = quiet && r.Engine.IdleUntil(c) == wait.Never
	}
	quiet = quiet && r.allAsleep() && !r.queued()
	for _, c := range r.CPUs {
		quiet = quiet && !c.rung.Load()
	}
	return r.switches(), quiet
}

// Frozen calls look while no thread is resumed or freed. It gives it the threads that are on carriers, and go on
// running, with the numbers of those carriers' goroutines.
func (r *Runtime) Frozen(look func(carried map[*TCB]uint64)) {
	r.inspection.Lock()
	defer r.inspection.Unlock()
	if !r.borrowed { // a borrowed carrier runs nothing but the caller, so it needs no claim
		for _, c := range r.CPUs {
			if k := c.claim(); k != nil {
				defer k.Unclaim()
			}
		}
	}
	carried := map[*TCB]uint64{}
	for _, k := range r.listCarriers() {
		if t := k.Carried(); t != nil {
			carried[t] = k.line.GoroutineID()
		}
	}
	look(carried)
}

// MaxFrames is how much of a thread's stack a report looks at.
const MaxFrames = 100

// StuckAt returns the stack of a thread that nothing can wake.
func (t *TCB) StuckAt() []uintptr {
	t.awaitSaved()
	t.Runtime.inspection.Lock()
	defer t.Runtime.inspection.Unlock()
	return t.Callers(MaxFrames)
}

// Stack returns Go's traceback of whatever k is running.
func (k *Carrier) Stack() string { return GoroutineStacks()[k.line.GoroutineID()] }

// GoroutineStacks returns Go's traceback of every goroutine, by number. A carrier's is that of its thread.
func GoroutineStacks() map[uint64]string {
	buffer := make([]byte, 64<<10)
	for {
		if n := runtime.Stack(buffer, true); n < len(buffer) {
			buffer = buffer[:n]
			break
		}
		buffer = make([]byte, 4*len(buffer))
	}
	stacks := map[uint64]string{}
	for block := range strings.SplitSeq(string(buffer), "\n\n") {
		heading, stack, _ := strings.Cut(block, "\n")
		stack, _, _ = strings.Cut(stack, "\ncreated by ")
		if words := strings.Fields(heading); len(words) > 1 {
			if id, err := strconv.ParseUint(words[1], 10, 64); err == nil && id != 0 {
				stacks[id] = stack + "\n"
			}
		}
	}
	return stacks
}
