package dispatch

import (
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// The methods of core.Engine that are the same in real and simulated time. They take the lock.

// Admit asks the policy.
func (d *Dispatcher) Admit(t *core.Thread) error {
	d.Lock()
	defer d.Unlock()
	d.Advance(d.Runtime.Engine.Now())
	return d.Enrol(t)
}

// Times is exact, since the clock is read at every event.
func (d *Dispatcher) Times(t *core.Thread) (ran, waited int64) {
	d.Lock()
	defer d.Unlock()
	if !d.Runtime.Down() { // a thread that was dropped on a CPU is charged no more
		d.Advance(d.Runtime.Engine.Now())
	}
	if e := EntryOf(t); e != nil && e.queued && t.State() != core.Dead {
		waited = d.At - t.ReadyAt
	}
	return t.CPUTime, t.Waited + waited
}

// Unstarted visits them without the lock, since visit may wake other threads.
func (d *Dispatcher) Unstarted(visit func(*core.Thread)) {
	var nascent []*core.Thread
	d.Lock()
	for e := range d.entries.all() {
		if t := e.Thread; t.TCB == nil && t.State() != core.Dead {
			nascent = append(nascent, t)
		}
	}
	d.Unlock()
	for _, t := range nascent {
		visit(t)
	}
}

// Rank is for core.Lender.
func (d *Dispatcher) Rank(t *core.Thread) *wait.Rank {
	if e := EntryOf(t); d.Ranked && e != nil {
		return &e.rank
	}
	return nil
}
