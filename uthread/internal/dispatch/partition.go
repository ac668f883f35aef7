package dispatch

import (
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A policy with a queue for each CPU has a dispatcher for each. A thread is in the care of one, its home, and moves in two steps,
// so that nobody holds two locks:
//
//	under the old one's lock                          under the new one's
//	Route or Donate takes it out of the table,        Arrive or Accept puts it in the table, and reads
//	and changes its home and the loads                the options that were changed in between

// A partition is a dispatcher's part in that.
type partition struct {
	// Fixed from the start.
	peers    Set // by CPU, itself included; nil if it serves them all
	placer   policy.Placer
	balancer policy.Balancer

	donors []*Dispatcher // reused by Donors

	_             [64]byte
	tasks, weight atomic.Int64  // its load, which others read and add to
	arrivals      atomic.Uint32 // how often that has grown
	_             [64]byte
}

// A membership is an entry's part. Its home's lock guards it, but anyone may load home.
type membership struct {
	home      atomic.Pointer[Dispatcher]
	countedIn *Dispatcher // whose load it is part of; nil while it is blocked
	countedAs int64       // that weight
}

func newPartition(p policy.Partitioner, m policy.Machine) (Set, error) {
	set := make(Set, m.CPUs)
	for cpu := range set {
		set[cpu] = newDispatcher(cpu, 1)
		set[cpu].peers = set
	}
	seen := map[policy.Policy]int{}
	for cpu, d := range set {
		queue := p.Queue(cpu, loads{set})
		if queue == nil {
			return nil, fmt.Errorf("uthread: Config.Policy: Queue returned no policy for CPU %d", cpu)
		}
		if reflect.TypeOf(queue).Kind() == reflect.Pointer {
			if other, twice := seen[queue]; twice {
				return nil, fmt.Errorf("uthread: Config.Policy: Queue returned the same policy for CPUs %d and %d", other, cpu)
			}
			seen[queue] = cpu
		}
		d.use(queue, m)
	}
	return set, nil
}

type loads struct{ set Set }

func (l loads) CPUs() int { return len(l.set) }

func (l loads) Of(cpu int) policy.Load {
	d := l.set[cpu]
	return policy.Load{Tasks: int(d.tasks.Load()), Weight: int(d.weight.Load())}
}

// countIn makes e part of d's load, at its present weight. d may be nil.
func (e *Entry) countIn(d *Dispatcher) {
	if old := e.countedIn; old != nil {
		old.tasks.Add(-1)
		old.weight.Add(-e.countedAs)
	}
	if e.countedIn, e.countedAs = d, int64(e.Weight); d != nil {
		d.arrivals.Add(1)
		d.tasks.Add(1)
		d.weight.Add(e.countedAs)
	}
}

// Spare returns the most threads that any CPU has waiting for another to take, and a number that changes as threads come to such
// CPUs. It takes no lock.
func (s Set) Spare() (most int, arrivals uint32) {
	for _, d := range s {
		if waiting := int(d.tasks.Load()) - 1; waiting > 0 && d.balancer != nil {
			most, arrivals = max(most, waiting), arrivals+d.arrivals.Load()
		}
	}
	return most, arrivals
}

// AnySpare reports whether there is such a thread.
func (s Set) AnySpare() bool {
	most, _ := s.Spare()
	return most > 0
}

// placeNew makes the entry of a new thread, and returns its home. It takes the lock.
func (d *Dispatcher) placeNew(t *core.Thread, by int) (home *Dispatcher) {
	d.Lock()
	defer d.Unlock()
	d.Advance(d.Runtime.Engine.Now())
	e := new(Entry)
	e.home.Store(d)
	e.begin(t)
	home = d // if Place panics
	if d.placer != nil {
		home = d.place(e, by)
	} else {
		home = d.emptiest(e)
	}
	d.send(e, home)
	return home
}

// emptiest returns the CPU with the fewest tasks that e may use. Of equals it is the first from d on.
func (d *Dispatcher) emptiest(e *Entry) (best *Dispatcher) {
	for i := range d.peers {
		cpu := (d.Slots[0].CPU + i) % len(d.peers)
		if peer := d.peers[cpu]; e.Affinity.Allows(cpu) && (best == nil || peer.tasks.Load() < best.tasks.Load()) {
			best = peer
		}
	}
	return best
}

// place asks the policy. A bad answer stops the runtime.
func (d *Dispatcher) place(e *Entry, by int) *Dispatcher {
	switch cpu := d.placer.Place(&e.Task, by, d.Time()); {
	case cpu < 0 || cpu >= len(d.peers):
		d.Runtime.Stop(noSuchCPU("Place", cpu, len(d.peers)))
	case !e.Affinity.Allows(cpu):
		d.Runtime.Stop(notAllowed("Place", e, cpu))
	default:
		return d.peers[cpu]
	}
	return d
}

// send is the first step of a move, which may be to d itself. After it, d must leave e alone unless it is still its home.
func (d *Dispatcher) send(e *Entry, to *Dispatcher) {
	if e.countIn(to); to == d {
		return
	}
	if e.enrolled {
		d.entries.remove(e)
	}
	e.home.Store(to)
}

// adopt is the second.
func (d *Dispatcher) adopt(e *Entry) {
	d.entries.add(e)
	e.Priority = e.Thread.Extra().Priority
	if e.readOptions(); e.countedAs != int64(e.Weight) {
		e.countIn(d)
	}
}

// Route returns the dispatcher at which a thread in d's care should Arrive. by is as for that.
func (d *Dispatcher) Route(t *core.Thread, why policy.Reason, by *core.Thread) *Dispatcher {
	if d.peers == nil || why != policy.Woken {
		return d
	}
	e, to := EntryOf(t), d
	if d.placer != nil {
		to = d.place(e, cpuOf(by))
	}
	d.send(e, to)
	return to
}

// Donors returns those that d should ask for a thread. Only d's own CPU calls it, and may use the list after it has unlocked d.
func (d *Dispatcher) Donors() []*Dispatcher {
	if d.donors = d.donors[:0]; d.balancer == nil {
		return nil
	}
	for _, cpu := range d.balancer.Donors(d.Time()) {
		if cpu < 0 || cpu >= len(d.peers) {
			d.Runtime.Stop(noSuchCPU("Donors", cpu, len(d.peers)))
			return nil
		} else if peer := d.peers[cpu]; peer != d && peer.balancer != nil {
			d.donors = append(d.donors, peer)
		}
	}
	return d.donors
}

// Donate asks the policy for a waiting thread, which to must then Accept. It returns nil if there is none.
func (d *Dispatcher) Donate(to *Dispatcher) *Entry {
	if d.Waiting == 0 {
		return nil
	}
	cpu := to.Slots[0].CPU
	e := d.dequeue(d.balancer.Donate(cpu, d.Time()), "Donate")
	if e == nil {
		return nil
	} else if !e.Affinity.Allows(cpu) {
		d.Runtime.Stop(notAllowed("Donate", e, cpu))
		return nil
	}
	d.part(e, nil)
	d.changed(nil)
	d.send(e, to)
	return e
}

// Accept gives the policy a thread that was donated.
func (d *Dispatcher) Accept(e *Entry) {
	d.receive(e)
	d.Slots[0].counters.Steals++
	d.hold(e, policy.Migrated)
}
