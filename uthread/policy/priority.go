package policy

import "time"

// Priority returns the policy that runs the thread of the highest priority, with round robin among
// equals. Any int is a priority. A thread that becomes runnable, or whose priority rises, displaces a
// lower one at once; low threads starve for as long as higher ones fill the CPUs. A waiting thread
// whose priority changes joins its new equals in the order in which they all became runnable.
//
// On several CPUs, no thread waits while one of a lower priority runs on any of them.
func Priority() Policy { return &priority{} }

type priority struct {
	quantum time.Duration
	tickets tickets
	waiting ladder[struct{}] // by the priority that each task had when it was put in
}

func (*priority) Start(m Machine) (Policy, error) { return &priority{quantum: m.Quantum}, nil }

func (p *priority) Ready(t *Task, why Reason, _ time.Duration) {
	n := nodeOf[struct{}](t)
	p.tickets.requeue(&n.turn, t, why, quantum(t, p.quantum))
	p.waiting.insert(n, highestFirst(t))
}

// highestFirst returns a rank. Negation would overflow.
func highestFirst(t *Task) int64 { return ^int64(t.Priority) }

func (p *priority) Changed(t *Task, _ time.Duration) {
	if n := nodeOf[struct{}](t); n.queued {
		p.waiting.remove(n)
		p.waiting.insert(n, highestFirst(t))
	}
}

func (p *priority) Next(time.Duration) *Task { return p.waiting.pop().taskOrNil() }

func (p *priority) Peek(time.Duration) *Task { return p.waiting.first().taskOrNil() }

func (p *priority) Slice(t *Task, _ time.Duration) time.Duration {
	// Nothing may be left if the quantum was shortened while t was displaced.
	return max(1, nodeOf[struct{}](t).rest(t, quantum(t, p.quantum)))
}

func (*priority) Outranks(a, b *Task) bool { return a.Priority > b.Priority }

func (*priority) Prioritizes() bool { return true }
