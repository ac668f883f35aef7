package dispatch

import (
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// The methods of core.Engine that are the same in real and simulated time. They take the lock.

// Admit asks the policy.
func (d *Dispatcher) Admit(t *core.Thread) error {
	d.Lock()
	defer d.Unlock()
	d.Advance(d.Runtime.Engine.Now())
	return d.enrol(t)
}

// Ending frees the CPU before anyone can join t, so a joiner finds its account closed and its capacity free.
func (d *Dispatcher) Ending(_ *core.Carrier, t *core.Thread) {
	d.Lock()
	defer d.Unlock()
	d.Advance(d.Runtime.Engine.Now())
	d.Vacate(EntryOf(t).Slot, policy.Ended)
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
	for _, e := range d.entries {
		if t := e.Thread; t.TCB == nil && t.State() != core.Dead {
			nascent = append(nascent, t)
		}
	}
	d.Unlock()
	for _, t := range nascent {
		visit(t)
	}
}
