package policy

import (
	"cmp"
	"slices"
	"time"
)

// How tasks move between EEVDF's queues.

// peers is what one queue knows of the machine.
type peers struct {
	cpu    int
	only   Affinity // this CPU
	loads  Loads
	donors []int // reused

	movable  int           // tasks here that may run elsewhere
	newest   uint64        // the ID of the last to be donated to this queue
	tradedAt time.Duration // when that was
	_        [128]byte     // keeps the next CPU's queue out of these cache lines
}

func (p *eevdf) Queue(cpu int, loads Loads) Policy {
	q := newEEVDF(p.quantum)
	q.cpu, q.only, q.loads = cpu, OnCPUs(cpu), loads
	return q
}

// mobility is 1 if there is such a task and it counts as movable, and otherwise 0.
func (p *eevdf) mobility(n *node[eevdfState]) int {
	if n == nil || n.task.Affinity == p.only {
		return 0
	}
	return 1
}

func (p *eevdf) Place(t *Task, by int, _ time.Duration) int {
	// A thread that wakes another often blocks at once. If it does not, an idle CPU will come for the other.
	if by >= 0 && t.LastCPU >= 0 && t.Affinity.Allows(by) && p.loads.Of(by).Tasks == 1 {
		return by
	}
	cpu := p.lightest(t.Affinity)
	if t.LastCPU >= 0 && p.loads.Of(cpu).Tasks > 0 {
		return t.LastCPU
	}
	return cpu
}

// lightest returns the allowed CPU with the least weight. Of equals it is the first from this one on.
func (p *eevdf) lightest(allowed Affinity) int {
	best, least := -1, 0
	for i := 0; i < p.loads.CPUs() && (best < 0 || least > 0); i++ {
		cpu := (p.cpu + i) % p.loads.CPUs()
		if weight := p.loads.Of(cpu).Weight; allowed.Allows(cpu) && (best < 0 || weight < least) {
			best, least = cpu, weight
		}
	}
	return best
}

// Donors names the heavier CPUs that have a task waiting, the heaviest first.
func (p *eevdf) Donors(time.Duration) []int {
	p.donors = p.donors[:0]
	own := p.loads.Of(p.cpu)
	for cpu := range p.loads.CPUs() {
		if load := p.loads.Of(cpu); load.Tasks > 1 && load.Weight > own.Weight {
			p.donors = append(p.donors, cpu)
		}
	}
	slices.SortStableFunc(p.donors, func(a, b int) int { return cmp.Compare(p.loads.Of(b).Weight, p.loads.Of(a).Weight) })
	return p.donors
}

// Donate gives the task that is furthest behind, of those that are worth moving. A busy CPU asks at every slice, so for that it
// looks at only a few.
func (p *eevdf) Donate(cpu int, now time.Duration) *Task {
	const few, quantaBetweenTrades = 32, 8
	if p.movable == p.mobility(p.running) {
		return nil
	}
	asker := p.loads.Of(cpu)
	excess := int64(p.loads.Of(p.cpu).Weight - asker.Weight)
	trading := (now-p.tradedAt)/quantaBetweenTrades >= p.quantum && cpu == p.lightest(Affinity{})
	for n, seen := p.waiting.first, 0; n != nil && (seen < few || asker.Tasks == 0); n, seen = n.next(), seen+1 {
		evensOut := n.state.weight <= excess*3/4 || asker.Tasks == 0
		passesOn := trading && n.state.weight <= excess*3/2 && n.id != p.newest
		if (evensOut || passesOn) && n.task.Affinity.Allows(cpu) {
			p.charge()
			p.waiting.remove(n)
			p.leave(n)
			return n.task
		}
	}
	return nil
}
