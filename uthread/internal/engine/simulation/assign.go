package simulation

import (
	"slices"
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/policy"
)

// assign is step 5. Idle CPUs ask their own queues, and then others'. A thread that is displaced may find one that is still idle.
func (e *engine) assign() {
	for _, d := range e.Set {
		e.fill(d)
	}
	e.balance()
	displaced := false
	for _, d := range e.Set {
		displaced = e.displace(d) || displaced
	}
	if displaced {
		e.balance()
	}
}

// fill fills the idle CPUs of one queue.
func (e *engine) fill(d *dispatch.Dispatcher) {
	if d.Waiting == 0 {
		return
	}
	for d.Choosy() && fillOne(d) {
		continue
	}
	e.picked = e.picked[:0]
	if !d.Choosy() {
		e.pick(d)
	}
	rest := e.picked
	for i := range d.Slots {
		var next *dispatch.Entry
		if d.Slots[i].Entry == nil && len(rest) > 0 {
			next, rest = rest[0], rest[1:]
		}
		place(&d.Slots[i], next)
	}
	clear(e.picked)
	d.CheckLost()
}

// pick takes a thread for each idle CPU, when those are all alike. One that is picked straight back stays where it was. The others
// are left in picked, for the lowest CPUs that remain.
func (e *engine) pick(d *dispatch.Dispatcher) {
	idle := 0
	for i := range d.Slots {
		if d.Slots[i].Entry == nil {
			idle++
		}
	}
	for range idle {
		next := d.Take(nil)
		if next == nil {
			break
		}
		if i := slices.IndexFunc(d.Slots, func(s dispatch.Slot) bool { return s.Last == next }); i >= 0 {
			place(&d.Slots[i], next)
		} else {
			e.picked = append(e.picked, next)
		}
	}
}

// fillOne lets one idle CPU ask, if any has reason to. Unless the policy chooses the CPU, one whose thread has just been given
// back goes first, so that it may keep that.
func fillOne(d *dispatch.Dispatcher) (asked bool) {
	i := slices.IndexFunc(d.Slots, func(s dispatch.Slot) bool { return s.Hopeful() && s.Last != nil })
	if i < 0 || d.Picks() {
		i = slices.IndexFunc(d.Slots, func(s dispatch.Slot) bool { return s.Hopeful() })
	}
	if i >= 0 {
		place(&d.Slots[i], d.Take(&d.Slots[i]))
	}
	return i >= 0 && !d.Runtime.Stopping()
}

// displace gives the CPUs of outranked threads to better ones, and reports whether there were any.
func (e *engine) displace(d *dispatch.Dispatcher) (displaced bool) {
	limit := len(d.Slots) // a policy that contradicts itself must not keep us here
	if d.Choosy() {
		limit *= limit // a thread that loses its CPU may outrank one that has just got another
	}
	for range limit {
		s := d.Victim(spared)
		if s == nil {
			break
		}
		if displaced = true; expiring(s) {
			d.Requeue(s, policy.Expired)
		} else {
			d.Requeue(s, policy.Displaced)
		}
		place(s, d.Take(s))
		e.fill(d)
	}
	return displaced
}

// spared reports whether a running thread must not be displaced. A hard thread whose work and budget have just run out together is
// let end its job first, or it would be held back for a period with nothing left to do.
func spared(e *dispatch.Entry) bool {
	return immune(e) || e.Periodic != nil && e.Periodic.Hard && hasCode(e.Slot) && expiring(e.Slot)
}

// balance lets idle CPUs take threads from the queues of busy ones.
func (e *engine) balance() {
	for i := 0; e.Partitioned() && i < len(e.Set); i++ {
		if d := e.Set[i]; d.NoneRunning() && e.AnySpare() && pull(d) {
			e.fill(d)
		}
	}
}

// pull reports whether d has got a thread from another queue.
func pull(d *dispatch.Dispatcher) bool {
	for _, donor := range d.Donors() {
		if gift := donor.Donate(d); gift != nil {
			d.Accept(gift)
			return true
		}
	}
	return false
}

// place is Place, with the cost of a switch.
func place(s *dispatch.Slot, next *dispatch.Entry) {
	if cfg := &s.Dispatcher.Runtime.Config; next != nil && next != s.Last {
		if s.Overhead = int64(cfg.SwitchCost); next.Migrates(s) {
			s.Overhead = wait.Later(s.Overhead, cfg.MigrationCost)
		}
	}
	if s.Dispatcher.Place(s, next); next != nil {
		s.SliceEnd = wait.Later(s.SliceEnd, time.Duration(s.Overhead))
	}
}
