package policy

import (
	"cmp"
	"math/bits"
	"time"
)

// EDF returns the earliest-deadline-first policy. It has three classes, and each displaces those after it:
//
//   - Hard periodic threads, by deadline. One is admitted only if all of them can then meet their
//     deadlines; if not, the error wraps [ErrRefused]. One that has used its budget waits for its next
//     period, even if a CPU is idle.
//   - Soft periodic threads, by the deadline of the current job. They are never refused or held back.
//   - All other threads, round robin.
//
// A hard thread whose jobs stay within their budget and do not block meets every deadline, whatever the
// other threads do, provided that they can be preempted. That is exact in simulated time; real time
// adds the delays of signals, the collector and the kernel.
//
// A thread's density is its budget over its deadline. On one CPU, hard threads are admitted up to a total
// density of 1, and soft threads on their own miss nothing up to the same total. On m CPUs the m earliest
// deadlines run, and hard threads are admitted if there are at most m, or else up to a total of
// m - (m-1)*(the greatest density).
func EDF() Policy { return newEDF(Machine{}) }

type edf struct {
	quantum   time.Duration
	tickets   tickets
	waiting   tree[edfState]   // periodic tasks, by class and deadline
	others    ladder[edfState] // the background, all of one rank
	throttled tree[edfState]   // hard tasks with no budget, by the end of their period
	admission admission
}

// A hard task is ranked by a deadline of the policy's own, which is its job's as long as it behaves.
// Picture it alone on a CPU slowed down to its density: deadline is when that CPU would finish the budget
// that is left. Work is never due sooner than that, so a task that overruns, or that blocks and comes back
// with its budget saved up, asks no more of any interval than admission set aside for it.
type edfState struct {
	class    class
	deadline time.Duration

	// Hard tasks only.
	periodEnd time.Duration
	budget    time.Duration // what is left of this period's
	charged   time.Duration // the CPUTime that budget accounts for
	competing bool          // running or in waiting
	share     *node[share]
}

func earliestFirst(a, b *edfState) int {
	return cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.deadline, b.deadline))
}

func byPeriodEnd(a, b *edfState) int { return cmp.Compare(a.periodEnd, b.periodEnd) }

func newEDF(m Machine) *edf {
	return &edf{quantum: m.Quantum, admission: admission{cpus: max(1, m.CPUs)}}
}

func (*edf) Start(m Machine) (Policy, error) { return newEDF(m), nil }

func (p *edf) Admit(t *Task, now time.Duration) (err error) {
	s := &nodeOf[edfState](t).state
	if s.class = classOf(t); s.class != hard {
		return nil
	}
	if err = refusePinned(t, p.admission.cpus); err == nil {
		s.share, err = p.admission.admit(t.Periodic, now)
	}
	return err
}

func (p *edf) Ready(t *Task, why Reason, now time.Duration) {
	n := nodeOf[edfState](t)
	s := &n.state
	s.class = classOf(t)
	if s.class == background {
		p.tickets.requeue(&n.turn, t, why, quantum(t, p.quantum))
	} else {
		p.tickets.requeue(&n.turn, t, why, Forever)
	}

	switch {
	case s.class == soft:
		s.deadline = after(t.Release, t.Periodic.deadline())
	case s.class == hard && why == Created:
		s.periodEnd, s.charged = t.Release, t.CPUTime
		s.replenish(t.Periodic, max(now, t.Release))
	case s.class == hard:
		s.charge(t)
		// A release that real time delivers late is not the task's doing, and keeps its deadline.
		released := s.replenish(t.Periodic, now) && after(t.Release, t.Periodic.Period) == s.periodEnd
		if why == Woken && !released {
			s.deadline = max(s.deadline, after(now, t.Periodic.stretch(s.budget)))
		}
	}
	p.insert(n)
}

func (p *edf) Left(t *Task, why Reason, now time.Duration) {
	if classOf(t) != hard {
		return
	}
	s := &nodeOf[edfState](t).state
	s.charge(t)
	if why == Ended && s.share != nil {
		p.admission.retire(s.share, s.paidUp(t.Periodic))
		s.share = nil
	}
	p.compete(s, false)
	p.admission.reclaim(now)
}

func (p *edf) Next(now time.Duration) *Task {
	t := p.Peek(now)
	if p.waiting.pop() == nil {
		p.others.pop()
	}
	return t
}

func (p *edf) Peek(now time.Duration) *Task {
	// A hard task may have waited into a new period. That can only make its deadline later, so it is
	// enough to notice when it comes to the front.
	for {
		n := p.waiting.first
		if n == nil {
			return p.others.first().taskOrNil()
		}
		if n.state.class != hard || until(n.state.periodEnd, now) > 0 {
			return n.task
		}
		p.waiting.remove(n)
		n.state.replenish(n.task.Periodic, now)
		p.insert(n)
	}
}

func (p *edf) Slice(t *Task, now time.Duration) time.Duration {
	n := nodeOf[edfState](t)
	switch n.state.class {
	case hard:
		return max(1, min(n.state.budget, until(n.state.periodEnd, now)))
	case soft:
		return Forever
	}
	return max(1, n.rest(t, quantum(t, p.quantum)))
}

func (*edf) Outranks(a, b *Task) bool {
	return earliestFirst(&nodeOf[edfState](a).state, &nodeOf[edfState](b).state) < 0
}

func (p *edf) NextTick() time.Duration {
	if n := p.throttled.first; n != nil {
		return n.state.periodEnd
	}
	return Forever
}

func (p *edf) Tick(_ []*Task, now time.Duration) {
	for n := p.throttled.first; n != nil && n.state.periodEnd <= now; n = p.throttled.first {
		p.throttled.remove(n)
		n.state.replenish(n.task.Periodic, now)
		n.ticket = p.tickets.next()
		p.insert(n)
	}
}

func (p *edf) insert(n *node[edfState]) {
	s := &n.state
	if s.class == hard {
		p.compete(s, s.budget > 0)
	}
	switch {
	case s.class == background:
		p.others.insert(n, 0)
	case s.class == hard && !s.competing:
		p.throttled.insert(n, byPeriodEnd)
	default:
		p.waiting.insert(n, earliestFirst)
	}
}

// compete keeps count of the hard tasks that want a CPU and may have one.
func (p *edf) compete(s *edfState, competing bool) {
	switch {
	case competing && !s.competing:
		p.admission.competing++
	case s.competing && !competing:
		p.admission.competing--
	}
	s.competing = competing
}

// charge takes what t has run from its budget. Time beyond the budget, which only a late preemption
// allows, is forgiven: a debt would turn one stall of the process into a run of missed deadlines.
func (s *edfState) charge(t *Task) {
	s.budget, s.charged = max(0, s.budget-(t.CPUTime-s.charged)), t.CPUTime
}

// replenish moves on to the period that now is in, and reports whether that is a new one.
func (s *edfState) replenish(c *Periodic, now time.Duration) bool {
	if now < s.periodEnd {
		return false
	}
	start := now - (now-s.periodEnd)%c.Period
	s.deadline = after(max(start, s.paidUp(c)), c.deadline())
	s.periodEnd, s.budget = after(start, c.Period), c.Budget
	return true
}

// paidUp returns when the slowed CPU would have done all that the task has run so far.
func (s *edfState) paidUp(c *Periodic) time.Duration { return s.deadline - c.stretch(s.budget) }

// stretch returns how long work, which is at most the budget, takes at the speed of c's density.
func (c *Periodic) stretch(work time.Duration) time.Duration {
	hi, lo := bits.Mul64(uint64(work), uint64(c.deadline()))
	d, _ := bits.Div64(hi, lo, uint64(c.Budget))
	return time.Duration(d)
}
