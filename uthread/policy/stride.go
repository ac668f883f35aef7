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
// On several CPUs the lowest passes run. No thread can use more than one, whatever its weight, so one may fall behind for ever.
// It is kept within two strides of the pass that was last chosen, a stride being what a quantum adds.
//
// It publishes each thread's pass, and the global one as of the last slice, in milliseconds at a weight of 1024.
func Stride() Policy { return &stride{} }

type stride struct {
	quantum time.Duration
	global  virtualClock
	floor   virtualTime // no pass is queued below this
	weight  int64       // of the tasks that are running or waiting
	waiting tree[strideState]
}

type strideState struct {
	pass    virtualClock
	lead    virtualTime   // over the global pass, when it blocked
	weight  int64         // as counted in the policy's
	charged time.Duration // the CPUTime that pass accounts for
}

func lowestPass(a, b *strideState) int { return cmp.Compare(a.pass.now-b.pass.now, 0) }

func (*stride) Start(m Machine) (Policy, error) { return &stride{quantum: m.Quantum}, nil }

func (p *stride) Ready(t *Task, why Reason, _ time.Duration) {
	n := nodeOf[strideState](t)
	s := &n.state
	switch why {
	case Created, Woken:
		if lead := s.pass.now - p.global.now; lead <= 0 || lead > s.lead { // it cannot have grown, unless the global pass has wrapped round
			s.pass = virtualClock{now: p.global.now}
		}
	case Yielded:
		p.charge(t, s, request(t, p.quantum))
	default:
		p.charge(t, s, 0)
	}
	if s.pass.now.before(p.floor) {
		s.pass = virtualClock{now: p.floor}
	}
	p.setWeight(s, weightOf(t))
	n.ticket = t.ID
	p.waiting.insert(n, lowestPass)
}

func (p *stride) Left(t *Task, _ Reason, _ time.Duration) {
	s := &nodeOf[strideState](t).state
	p.charge(t, s, 0)
	p.setWeight(s, 0)
	s.lead = s.pass.now - p.global.now
}

// Changed scales how far a waiting task is ahead to its new weight.
func (p *stride) Changed(t *Task, _ time.Duration) {
	n := nodeOf[strideState](t)
	if s, weight := &n.state, weightOf(t); n.queued && weight != s.weight {
		p.waiting.remove(n)
		if lead := int64(s.pass.now - p.global.now); lead > 0 {
			s.pass = virtualClock{now: p.global.now + virtualTime(lead*s.weight/weight)}
		}
		p.setWeight(s, weight)
		p.waiting.insert(n, lowestPass)
	}
}

// charge accounts for what t has run, or for least if that is more.
func (p *stride) charge(t *Task, s *strideState, least time.Duration) {
	used := service(max(t.CPUTime-s.charged, least))
	s.pass.advance(used, s.weight)
	p.global.advance(used, p.weight)
	s.charged = t.CPUTime
}

func (p *stride) setWeight(s *strideState, weight int64) {
	p.weight, s.weight = p.weight-s.weight+weight, weight
}

func (p *stride) Next(time.Duration) *Task { return p.choose(p.waiting.first) }

// NextAllowed is Next among the tasks that may run on a CPU.
func (p *stride) NextAllowed(cpu int, _ time.Duration) *Task {
	n := p.waiting.first
	for n != nil && !n.task.Affinity.Allows(cpu) {
		n = n.next()
	}
	return p.choose(n)
}

func (p *stride) choose(n *node[strideState]) *Task {
	if n == nil {
		return nil
	}
	p.waiting.remove(n)
	pass := n.state.pass.now
	if p.global.now.before(pass) {
		p.global = virtualClock{now: pass}
	}
	if p.waiting.first != nil { // if none waits, none is owed anything
		pass -= virtualTime(2 * service(request(n.task, p.quantum)) / n.state.weight)
	}
	if p.floor.before(pass) {
		p.floor = pass
	}
	return n.task
}

func (p *stride) Publish(t *Task, put func(string, float64), _ time.Duration) {
	pass := p.global
	if t != nil {
		s := &nodeOf[strideState](t).state
		pass = s.pass
		pass.advance(service(t.CPUTime-s.charged), max(s.weight, 1))
	}
	put("pass", milliseconds(time.Duration(pass.now)))
}
