package policy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// MLFQ returns a multi-level feedback queue with one level for each of quanta, the top level first.
// A higher level displaces a lower one, and each level is round robin. A quantum may be [Forever].
// A thread's own quantum stands in for that of every level; the machine's is not used.
//
// A thread starts at the top, goes down a level when it has used the quantum of its level, and is back
// at the top after it blocks. Yielding keeps both its level and the count of what it has used there.
//
// At every multiple of boost, all threads go to the top: first those that wait, in the order in which
// they would have run, then those that were running, whose slices end there if they were below the top.
// A boost of 0 means never, and then low threads can starve.
//
// On several CPUs, no thread waits while one of a lower level runs on any of them.
//
// The runtime refuses to start if quanta is empty, a quantum is not positive or boost is negative.
func MLFQ(quanta []time.Duration, boost time.Duration) Policy {
	return &mlfq{quanta: slices.Clone(quanta), boost: boost}
}

// A boost touches no task and needs no timer. It only starts a new epoch: a task of an earlier epoch
// counts as being at the top, and sorts ahead of all that were queued since.
type mlfq struct {
	quanta []time.Duration
	boost  time.Duration

	epoch   int64 // the number of boosts so far
	tickets tickets
	waiting tree[mlfqState]
}

type mlfqState struct {
	epoch int64
	level int // as of that epoch; 0 is the top
}

func byEpochAndLevel(a, b *mlfqState) int {
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), cmp.Compare(a.level, b.level))
}

func (p *mlfq) Start(Machine) (Policy, error) {
	if len(p.quanta) == 0 {
		return nil, errors.New("policy: MLFQ has no quanta; give one for each level")
	}
	for i, q := range p.quanta {
		if q <= 0 {
			return nil, fmt.Errorf("policy: MLFQ quanta[%d] is %v; it must be positive", i, q)
		}
	}
	if p.boost < 0 {
		return nil, fmt.Errorf("policy: MLFQ boost is %v; it must be positive, or 0 for never", p.boost)
	}
	return &mlfq{quanta: p.quanta, boost: p.boost}, nil
}

// Admit and Left put a task at the top ahead of Ready, so that Outranks is right about one that is arriving.
func (p *mlfq) Admit(t *Task, _ time.Duration) error {
	p.enter(nodeOf[mlfqState](t), 0)
	return nil
}

func (p *mlfq) Left(t *Task, _ Reason, _ time.Duration) { p.enter(nodeOf[mlfqState](t), 0) }

func (p *mlfq) Ready(t *Task, why Reason, now time.Duration) {
	p.advance(now)
	n := nodeOf[mlfqState](t)
	switch {
	case why == Created || why == Woken || n.state.epoch != p.epoch:
		p.enter(n, 0)
		n.ticket = p.tickets.next()
	case why == Expired || p.rest(n) <= 0:
		p.enter(n, min(n.state.level+1, len(p.quanta)-1))
		n.ticket = p.tickets.next()
	case why == Yielded:
		n.ticket = p.tickets.next()
	}
	p.waiting.insert(n, byEpochAndLevel)
}

func (p *mlfq) Next(now time.Duration) *Task {
	p.advance(now)
	t := p.waiting.pop()
	if t != nil {
		if n := nodeOf[mlfqState](t); n.state.epoch != p.epoch {
			p.enter(n, 0)
		}
	}
	return t
}

func (p *mlfq) Peek(now time.Duration) *Task {
	p.advance(now)
	return p.waiting.peek()
}

func (p *mlfq) Slice(t *Task, now time.Duration) time.Duration {
	n := nodeOf[mlfqState](t)
	slice := p.rest(n)
	if p.boost > 0 && n.state.level > 0 {
		// After the boost nothing could displace t, and it would hold the top for a low level's quantum.
		slice = min(slice, until(after(time.Duration(p.epoch)*p.boost, p.boost), now))
	}
	return max(1, slice)
}

func (p *mlfq) Outranks(a, b *Task) bool { return p.level(a) < p.level(b) }

func (p *mlfq) advance(now time.Duration) {
	if p.boost > 0 {
		p.epoch = int64(now / p.boost)
	}
}

// enter puts n at a level, with all of that level's quantum before it.
func (p *mlfq) enter(n *node[mlfqState], level int) {
	n.state, n.began = mlfqState{p.epoch, level}, n.task.CPUTime
}

func (p *mlfq) rest(n *node[mlfqState]) time.Duration {
	return n.rest(n.task, quantum(n.task, p.quanta[n.state.level]))
}

func (p *mlfq) level(t *Task) int {
	if s := nodeOf[mlfqState](t).state; s.epoch == p.epoch {
		return s.level
	}
	return 0
}
