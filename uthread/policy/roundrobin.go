package policy

import "time"

// RoundRobin returns the default policy: runnable threads take turns of one quantum each, their own
// if they have one.
//
// In simulated time all CPUs share one queue, so turns start in the order in which threads joined it.
// In real time the runtime puts a queue for each CPU and work stealing in this policy's place, and
// promises no order between CPUs.
func RoundRobin() Policy { return &roundRobin{} }

// The runtime knows roundRobin by its type, which no other policy may share.
type roundRobin struct{ waiting queue }

func (*roundRobin) Start(Machine) (Policy, error) { return &roundRobin{}, nil }

func (p *roundRobin) Ready(t *Task, why Reason, _ time.Duration) { p.waiting.add(t, why) }

func (p *roundRobin) Next(time.Duration) *Task { return p.waiting.pop() }
