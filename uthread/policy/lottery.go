package policy

import (
	"errors"
	"math/rand/v2"
	"time"
)

// Lottery returns the policy that gives each slice to the holder of a ticket drawn at random. A thread has as many tickets
// as its weight, so its share of the CPU follows its share of those, on average. One that blocks or yields early loses the rest
// of its slice. The same seed always gives the same draws.
//
// On several CPUs, each draws among the threads that are waiting. No thread can use more than one, however many its tickets.
//
// It publishes each thread's tickets.
func Lottery(seed uint64) Policy {
	return newLottery(func() rand.Source { return rand.NewPCG(seed, 0) })
}

// LotteryFrom is [Lottery] with draws of your own, such as an exercise's. The tickets of the waiting threads are numbered from
// 0 in order of ID, and the winner is the source's next number modulo how many there are. It must serve one runtime at a time.
func LotteryFrom(source rand.Source) Policy { return newLottery(func() rand.Source { return source }) }

type lottery struct {
	newSource func() rand.Source
	source    rand.Source
	waiting   tree[holding] // in order of ID
}

type holding struct {
	tickets int64
	total   int64 // of its subtree
}

func newLottery(newSource func() rand.Source) *lottery {
	return &lottery{newSource: newSource, source: newSource(), waiting: tree[holding]{summarize: sumTickets}}
}

func sumTickets(n *node[holding]) bool {
	n.state.total = ticketsIn(n.child[left]) + n.state.tickets + ticketsIn(n.child[right])
	return true
}

func ticketsIn(n *node[holding]) int64 {
	if n == nil {
		return 0
	}
	return n.state.total
}

func (p *lottery) Start(Machine) (Policy, error) {
	if p.source == nil {
		return nil, errors.New("policy: LotteryFrom has a nil source")
	}
	return newLottery(p.newSource), nil
}

func (p *lottery) Ready(t *Task, _ Reason, _ time.Duration) {
	n := nodeOf[holding](t)
	n.rank, n.state.tickets = int64(t.ID), weightOf(t)
	p.waiting.insert(n, nil)
}

func (p *lottery) Changed(t *Task, now time.Duration) {
	if n := nodeOf[holding](t); n.queued {
		p.waiting.remove(n)
		p.Ready(t, Displaced, now)
	}
}

func (p *lottery) Next(time.Duration) *Task {
	n := p.waiting.root
	if n == nil {
		return nil
	}
	for winner := int64(p.source.Uint64() % uint64(n.state.total)); ; {
		switch before := ticketsIn(n.child[left]); {
		case winner < before:
			n = n.child[left]
		case winner < before+n.state.tickets:
			p.waiting.remove(n)
			return n.task
		default:
			winner -= before + n.state.tickets
			n = n.child[right]
		}
	}
}

// NextAllowed is Next among the tasks that may run on a CPU. It looks at them all.
func (p *lottery) NextAllowed(cpu int, _ time.Duration) *Task {
	allowed := func(n *node[holding]) int64 {
		if n.task.Affinity.Allows(cpu) {
			return n.state.tickets
		}
		return 0
	}
	var total int64
	for n := p.waiting.first; n != nil; n = n.next() {
		total += allowed(n)
	}
	winner := int64(p.source.Uint64() % uint64(max(total, 1)))
	for n := p.waiting.first; n != nil; n = n.next() {
		if winner -= allowed(n); winner < 0 {
			p.waiting.remove(n)
			return n.task
		}
	}
	return nil
}

func (*lottery) Publish(t *Task, put func(string, float64), _ time.Duration) {
	if t != nil {
		put("tickets", float64(weightOf(t)))
	}
}
