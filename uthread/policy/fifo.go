package policy

import "time"

// FIFO returns the policy under which a thread runs until it blocks, yields or ends. It has no time
// slices, and so ignores every quantum.
//
// On several CPUs, threads start in the order in which they became runnable.
func FIFO() Policy { return &fifo{} }

type fifo struct{ waiting queue }

func (*fifo) Start(Machine) (Policy, error) { return &fifo{}, nil }

func (p *fifo) Ready(t *Task, why Reason, _ time.Duration) { p.waiting.add(t, why) }

func (p *fifo) Next(time.Duration) *Task { return p.waiting.pop() }

func (*fifo) Slice(*Task, time.Duration) time.Duration { return Forever }
