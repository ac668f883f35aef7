package policy

import "time"

// RoundRobin returns the default policy: runnable threads take turns of one quantum each.
func RoundRobin() Policy { return &roundRobin{} }

type roundRobin struct{ queue []*Task }

func (*roundRobin) Start(Machine) (Policy, error) { return &roundRobin{}, nil }

func (p *roundRobin) Ready(t *Task, _ Reason, _ time.Duration) { p.queue = append(p.queue, t) }

func (p *roundRobin) Next(time.Duration) *Task {
	if len(p.queue) == 0 {
		return nil
	}
	t := p.queue[0]
	p.queue = p.queue[1:]
	return t
}
