package policy

import (
	"cmp"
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
// It publishes each thread's level, which is 0 at the top. [TextbookMLFQ] has the rules that stop a thread gaming these.
//
// On several CPUs, no thread waits while one of a lower level runs on any of them.
//
// The runtime refuses to start if quanta is empty, a quantum is not positive or boost is negative.
func MLFQ(quanta []time.Duration, boost time.Duration) Policy {
	return &mlfq{quanta: slices.Clone(quanta), boost: boost, nextBoost: cmp.Or(boost, Forever)}
}

// A boost touches no task and needs no timer. A task's rank is its level plus that of the top, and a boost only moves the
// top past the old bottom. A task with a rank from before then counts as being at the top, and is ahead of all that were
// queued since.
type mlfq struct {
	quanta []time.Duration
	boost  time.Duration

	top       int64 // the rank of the top level
	nextBoost time.Duration
	tickets   tickets
	waiting   ladder[struct{}]
}

func (p *mlfq) Start(Machine) (Policy, error) {
	if err := checkLevels("MLFQ", p.quanta, p.boost); err != nil {
		return nil, err
	}
	return MLFQ(p.quanta, p.boost), nil
}

func checkLevels(name string, quanta []time.Duration, boost time.Duration) error {
	if len(quanta) == 0 {
		return fmt.Errorf("policy: %s has no quanta; give one for each level", name)
	}
	for i, q := range quanta {
		if q <= 0 {
			return fmt.Errorf("policy: %s quanta[%d] is %v; it must be positive", name, i, q)
		}
	}
	if boost < 0 {
		return fmt.Errorf("policy: %s boost is %v; it must be positive, or 0 for never", name, boost)
	}
	return nil
}

// Admit and Left put a task at the top ahead of Ready, so that Outranks is right about one that is arriving.
func (p *mlfq) Admit(t *Task, _ time.Duration) error {
	p.enter(nodeOf[struct{}](t), 0)
	return nil
}

func (p *mlfq) Left(t *Task, _ Reason, _ time.Duration) { p.enter(nodeOf[struct{}](t), 0) }

func (p *mlfq) Ready(t *Task, why Reason, now time.Duration) {
	p.advance(now)
	n := nodeOf[struct{}](t)
	switch {
	case why == Created || why == Woken || n.rank < p.top:
		p.enter(n, 0)
		n.ticket = p.tickets.next()
	case why == Expired || p.rest(n) <= 0:
		p.enter(n, min(p.level(n)+1, len(p.quanta)-1))
		n.ticket = p.tickets.next()
	case why == Yielded:
		n.ticket = p.tickets.next()
	}
	p.waiting.insert(n, n.rank)
}

func (p *mlfq) Next(now time.Duration) *Task {
	p.advance(now)
	n := p.waiting.pop()
	if n != nil && n.rank < p.top {
		p.enter(n, 0)
	}
	return n.taskOrNil()
}

func (p *mlfq) Peek(now time.Duration) *Task {
	p.advance(now)
	return p.waiting.first().taskOrNil()
}

func (p *mlfq) Slice(t *Task, now time.Duration) time.Duration {
	n := nodeOf[struct{}](t)
	slice := p.rest(n)
	if n.rank > p.top {
		// After the boost nothing could displace t, and it would hold the top for a low level's quantum.
		slice = min(slice, until(p.nextBoost, now))
	}
	return max(1, slice)
}

func (p *mlfq) Outranks(a, b *Task) bool {
	return p.level(nodeOf[struct{}](a)) < p.level(nodeOf[struct{}](b))
}

func (p *mlfq) Publish(t *Task, put func(string, float64), now time.Duration) {
	switch {
	case t == nil:
	case now >= p.nextBoost:
		put("level", 0)
	default:
		put("level", float64(p.level(nodeOf[struct{}](t))))
	}
}

func (p *mlfq) advance(now time.Duration) {
	if now >= p.nextBoost && p.nextBoost != Forever {
		p.top += int64(len(p.quanta))
		p.nextBoost = after(now-now%p.boost, p.boost)
	}
}

// enter puts n at a level, with all of that level's quantum before it.
func (p *mlfq) enter(n *node[struct{}], level int) {
	n.rank, n.began = p.top+int64(level), n.task.CPUTime
}

func (p *mlfq) rest(n *node[struct{}]) time.Duration {
	return n.rest(n.task, quantum(n.task, p.quanta[p.level(n)]))
}

// level returns 0 for the top.
func (p *mlfq) level(n *node[struct{}]) int { return int(max(n.rank-p.top, 0)) }
