package policy

import (
	"cmp"
	"slices"
	"time"
)

// How tasks move between EEVDF's queues.

// peers is what one queue knows of the machine.
type peers struct {
	cpu      int
	loads    Loads
	donors   []int         // reused
	newest   uint64        // the ID of the last task to come to this queue
	joinedAt time.Duration // when that was
	_        [128]byte     // keeps the next CPU's queue out of these cache lines
}

func (p *eevdf) Queue(cpu int, loads Loads) Policy {
	q := newEEVDF(p.quantum)
	q.cpu, q.loads = cpu, loads
	return q
}

func (p *eevdf) Place(t *Task, by int, _ time.Duration) int {
	// A thread that wakes another often blocks at once. If it does not, an idle CPU will come for the other.
	if by == p.cpu && t.LastCPU == by && p.loads.Of(by).Tasks == 1 {
		return by
	}
	lightest, least := -1, 0
	for i := range p.loads.CPUs() {
		cpu := (p.cpu + i) % p.loads.CPUs() // this one first, so that it wins a tie
		if !t.Affinity.Allows(cpu) {
			continue
		}
		if weight := p.loads.Of(cpu).Weight; weight == 0 {
			return cpu
		} else if lightest < 0 || weight < least {
			lightest, least = cpu, weight
		}
	}
	if t.LastCPU >= 0 {
		return t.LastCPU
	}
	return lightest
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

// Donate gives the task that is furthest behind, of those that would leave the two CPUs closer in weight.
// It looks at only a few, since it may be asked at every slice.
func (p *eevdf) Donate(cpu int, now time.Duration) *Task {
	const few, settled = 32, 8
	excess := int64(p.loads.Of(p.cpu).Weight - p.loads.Of(cpu).Weight)
	swap := (now-p.joinedAt)/settled >= p.quantum // the two may also trade weights, though not by sending the same task back
	for n, seen := p.waiting.first, 0; n != nil && seen < few; n, seen = n.next(), seen+1 {
		if w := n.state.weight; (w < excess || w == excess && swap && n.id != p.newest) && n.task.Affinity.Allows(cpu) {
			p.charge()
			p.waiting.remove(n)
			p.leave(n)
			return n.task
		}
	}
	return nil
}
