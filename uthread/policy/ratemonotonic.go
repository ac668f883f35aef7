package policy

import (
	"cmp"
	"slices"
	"time"
)

// RateMonotonic returns the policy that gives periodic threads fixed priorities: the shorter the period the higher, and
// of equal periods the lower ID. It has the three classes of [EDF], and each displaces those after it:
//
//   - Hard periodic threads. One is admitted only if all of them can then meet their deadlines; if not, the error
//     wraps [ErrRefused]. One that has used its budget waits for its next period, even if a CPU is idle.
//   - Soft periodic threads, which are never refused or held back.
//   - All other threads, round robin.
//
// The test for admission works out each hard thread's worst response time. On one CPU it is exact, so it admits every set
// within Liu and Layland's bound of n(2^(1/n) - 1), and those beyond it that can be scheduled. On several it errs on
// the safe side. The deadlines are then met as long as no hard job blocks, and all threads can be preempted.
//
// It publishes the utilization of its hard threads.
func RateMonotonic() Policy { return &rateMonotonic{cpus: 1} }

type rateMonotonic struct {
	cpus      int
	quantum   time.Duration
	tickets   tickets
	waiting   tree[rmState] // by class, period and ticket, which for a periodic task is its ID
	throttled tree[rmState] // hard tasks with no budget, by the end of their period

	admitted  []reservation // from the highest priority down
	retiring  bool          // some of those have ended
	competing int           // hard tasks that are running or in waiting
}

type rmState struct {
	class  class
	period time.Duration

	// Hard tasks only.
	periodEnd time.Duration
	began     time.Duration // its CPUTime when this period began
	competing bool
}

func shortestPeriod(a, b *rmState) int {
	return cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.period, b.period))
}

func (*rateMonotonic) Start(m Machine) (Policy, error) {
	return &rateMonotonic{cpus: max(1, m.CPUs), quantum: m.Quantum}, nil
}

func (p *rateMonotonic) Admit(t *Task, _ time.Duration) error {
	if p.node(t).state.class != hard {
		return nil
	} else if err := refusePinned(t, p.cpus); err != nil {
		return err
	}
	with := append(slices.Clone(p.admitted), reservation{Periodic: *t.Periodic, id: t.ID})
	slices.SortFunc(with, func(a, b reservation) int { return cmp.Or(cmp.Compare(a.Period, b.Period), cmp.Compare(a.id, b.id)) })
	if err := checkResponseTimes(with, t.ID, p.cpus); err != nil {
		return err
	}
	p.admitted = with
	return nil
}

func (p *rateMonotonic) Ready(t *Task, why Reason, now time.Duration) {
	n := p.node(t)
	if n.state.class == background {
		p.tickets.requeue(&n.turn, t, why, quantum(t, p.quantum))
	} else if why == Created {
		n.ticket, n.state.periodEnd = t.ID, after(t.Release, t.Periodic.Period)
	}
	if n.state.class == hard {
		replenish(n, now)
		if p.compete(n, budgetLeft(n) > 0); !n.state.competing {
			p.throttled.insert(n, func(a, b *rmState) int { return cmp.Compare(a.periodEnd, b.periodEnd) })
			return
		}
	}
	p.waiting.insert(n, shortestPeriod)
}

func (p *rateMonotonic) Left(t *Task, why Reason, _ time.Duration) {
	n := p.node(t)
	if n.state.class != hard {
		return
	}
	for i := 0; why == Ended && i < len(p.admitted); i++ {
		if p.admitted[i].id == t.ID {
			p.admitted[i].ended, p.retiring = true, true
		}
	}
	p.compete(n, false)
}

func (p *rateMonotonic) Next(time.Duration) *Task { return p.waiting.pop().taskOrNil() }

func (p *rateMonotonic) Peek(time.Duration) *Task { return p.waiting.first.taskOrNil() }

func (p *rateMonotonic) Slice(t *Task, now time.Duration) time.Duration {
	switch n := p.node(t); n.state.class {
	case hard:
		replenish(n, now)
		return max(1, min(budgetLeft(n), until(n.state.periodEnd, now)))
	case soft:
		return Forever
	default:
		return max(1, n.rest(t, quantum(t, p.quantum)))
	}
}

func (p *rateMonotonic) Outranks(a, b *Task) bool {
	order := shortestPeriod(&p.node(a).state, &p.node(b).state)
	return order < 0 || order == 0 && a.Periodic != nil && a.ID < b.ID
}

func (p *rateMonotonic) NextTick() time.Duration {
	if n := p.throttled.first; n != nil {
		return n.state.periodEnd
	}
	return Forever
}

func (p *rateMonotonic) Tick(_ []*Task, now time.Duration) {
	for p.throttled.first != nil && p.NextTick() <= now {
		p.Ready(p.throttled.pop().task, Woken, now)
	}
}

func (p *rateMonotonic) Publish(t *Task, put func(string, float64), _ time.Duration) {
	if t == nil {
		put("utilization", utilization(p.admitted))
	}
}

func (*rateMonotonic) node(t *Task) *node[rmState] {
	n := nodeOf[rmState](t)
	if n.state.class = classOf(t); t.Periodic != nil {
		n.state.period = t.Periodic.Period
	}
	return n
}

// replenish moves a hard task on to the period that now is in.
func replenish(n *node[rmState], now time.Duration) {
	if s := &n.state; now >= s.periodEnd {
		s.periodEnd, s.began = after(now-(now-s.periodEnd)%s.period, s.period), n.task.CPUTime
	}
}

func budgetLeft(n *node[rmState]) time.Duration {
	return n.task.Periodic.Budget - (n.task.CPUTime - n.state.began)
}

// compete notes whether a hard task wants a CPU and may have one.
func (p *rateMonotonic) compete(n *node[rmState], competing bool) {
	if n.state.competing {
		p.competing--
	}
	if n.state.competing = competing; competing {
		p.competing++
	}
	p.reclaim()
}

// reclaim forgets the tasks that have ended. They may have delayed jobs that are still to finish, so it waits until none is competing.
func (p *rateMonotonic) reclaim() {
	if p.competing == 0 && p.retiring {
		p.admitted, p.retiring = slices.DeleteFunc(p.admitted, func(r reservation) bool { return r.ended }), false
	}
}
