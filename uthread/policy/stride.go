package policy

import (
	"cmp"
	"time"
)

// Stride returns the policy that shares the CPU by weight, as [Lottery] does but without the chance. Each thread has a pass,
// which grows by its CPU time over its weight, and the lowest pass gets the next slice; of equals, the lowest ID. A thread that
// yields is charged for a whole quantum.
//
// The global pass grows by all CPU time over the weight of all runnable threads, and is never behind the latest to be chosen.
// A thread that is new, or wakes behind it, starts from there. So nobody saves up a claim by sleeping.
//
// On several CPUs the lowest passes run. No thread can use more than one, whatever its weight.
//
// It publishes each thread's pass, and the global one, in milliseconds at a weight of 1024.
func Stride() Policy { return &stride{} }

type stride struct {
	quantum time.Duration
	global  virtualClock
	weight  int64 // of the tasks that are running or waiting
	waiting tree[strideState]
}

type strideState struct {
	pass    virtualClock
	weight  int64         // as counted in the policy's
	charged time.Duration // the CPUTime that pass accounts for
}

func lowestPass(a, b *strideState) int { return cmp.Compare(a.pass.now-b.pass.now, 0) }

func (*stride) Start(m Machine) (Policy, error) { return &stride{quantum: m.Quantum}, nil }

func (p *stride) Ready(t *Task, why Reason, _ time.Duration) {
	n := nodeOf[strideState](t)
	s := &n.state
	switch {
	case why == Yielded:
		p.leave(t, s, request(t, p.quantum))
	case why != Created && why != Woken:
		p.leave(t, s, 0)
	case why == Created || s.pass.now.before(p.global.now):
		s.pass = virtualClock{now: p.global.now}
	}
	n.ticket, s.weight = t.ID, weightOf(t)
	p.weight += s.weight
	p.waiting.insert(n, lowestPass)
}

func (p *stride) Left(t *Task, _ Reason, _ time.Duration) {
	p.leave(t, &nodeOf[strideState](t).state, 0)
}

// leave charges t for what it has run, or for least if that is more, and stops counting its weight.
func (p *stride) leave(t *Task, s *strideState, least time.Duration) {
	used := service(max(t.CPUTime-s.charged, least))
	s.pass.advance(used, s.weight)
	p.global.advance(used, p.weight)
	s.charged, p.weight = t.CPUTime, p.weight-s.weight
}

func (p *stride) Next(time.Duration) *Task {
	n := p.waiting.pop()
	if n != nil && p.global.now.before(n.state.pass.now) {
		p.global = virtualClock{now: n.state.pass.now}
	}
	return n.taskOrNil()
}

func (p *stride) Publish(t *Task, put func(string, float64), _ time.Duration) {
	pass := p.global
	if t != nil {
		s := &nodeOf[strideState](t).state
		pass = s.pass
		pass.advance(service(t.CPUTime-s.charged), s.weight)
	}
	put("pass", milliseconds(time.Duration(pass.now)))
}
