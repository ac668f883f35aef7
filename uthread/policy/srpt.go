package policy

import "time"

// SRPT returns the policy that runs the thread with the shortest remaining processing time, and
// displaces a running thread for a shorter one. With true estimates and one CPU, no policy has a lower
// mean turnaround. Long threads starve for as long as shorter ones fill the CPUs.
//
// A thread with an estimate has that much to do, less the CPU time it has used. For one without, the
// policy predicts the current burst, which lasts until the thread blocks: the latest burst counts for
// half, and the prediction before it for the other half. The first burst is predicted to be 0.
//
// A thread that outruns its estimate or prediction is taken to need as much again as it has overrun,
// so a wrong guess cannot hold a CPU for good. It is ranked anew when that time is used, but is given
// at least a quantum.
//
// It publishes what it takes to be remaining of each thread, in milliseconds.
//
// On several CPUs the shortest threads run. That is a good heuristic there, but not optimal.
func SRPT() Policy { return &srpt{} }

type srpt struct {
	quantum time.Duration
	tickets tickets
	waiting tree[srptState] // by what remained at the last Ready
}

type srptState struct {
	burstBegan time.Duration // the task's CPUTime when it last woke
	predicted  time.Duration // the length of this burst
	blocked    bool          // and the prediction is for the next
	measured   bool          // whether a burst has ended yet
}

func remaining(t *Task) time.Duration {
	if t.Estimate > 0 {
		return (t.Estimate - t.CPUTime).Abs()
	}
	s := &nodeOf[srptState](t).state
	return (s.predicted - (t.CPUTime - s.burstBegan)).Abs()
}

func (*srpt) Start(m Machine) (Policy, error) { return &srpt{quantum: m.Quantum}, nil }

// Admit and Left are ahead of Ready, so that Outranks is right about a task that is arriving.
func (*srpt) Admit(t *Task, _ time.Duration) error {
	nodeOf[srptState](t)
	return nil
}

func (*srpt) Left(t *Task, _ Reason, _ time.Duration) { nodeOf[srptState](t).state.endBurst(t) }

func (s *srptState) endBurst(t *Task) {
	if s.blocked {
		return
	}
	burst := t.CPUTime - s.burstBegan
	if !s.measured {
		s.predicted, s.measured = burst, true
	}
	s.predicted += (burst - s.predicted) / 2
	s.burstBegan, s.blocked = t.CPUTime, true
}

func (p *srpt) Ready(t *Task, why Reason, _ time.Duration) {
	n := nodeOf[srptState](t)
	s := &n.state
	if why == Woken {
		s.endBurst(t)
		s.blocked = false
	}
	if why != Displaced {
		n.ticket = p.tickets.next()
	}
	n.rank = int64(remaining(t))
	p.waiting.insert(n, nil)
}

func (p *srpt) Next(time.Duration) *Task { return p.waiting.pop().taskOrNil() }

func (p *srpt) Peek(time.Duration) *Task { return p.waiting.first.taskOrNil() }

func (p *srpt) Slice(t *Task, _ time.Duration) time.Duration {
	return max(remaining(t), quantum(t, p.quantum))
}

func (*srpt) Publish(t *Task, put func(string, float64), _ time.Duration) {
	if t != nil {
		put("remaining", milliseconds(remaining(t)))
	}
}

func (*srpt) Outranks(a, b *Task) bool { return remaining(a) < remaining(b) }
