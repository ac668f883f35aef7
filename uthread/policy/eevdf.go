package policy

import (
	"cmp"
	"time"
)

// EEVDF returns the policy that runs the earliest eligible virtual deadline first, with a queue for each CPU.
//
// A thread's virtual runtime grows by its CPU time over its weight. A queue's virtual time grows by all its CPU time over all its
// weight, and so is where each would be if the CPU were shared perfectly. A thread is eligible unless it is ahead of that. Its
// virtual deadline is where it will be when it has used its quantum, so a shorter quantum of its own gets it the CPU sooner, and no
// more of it. One that arrives eligible and with an earlier deadline displaces the running thread. One that yields is charged for
// the rest of its quantum.
//
// A thread that blocks or moves keeps its lag: the CPU time that it is owed or owes, up to two quanta. Virtual time never goes back
// for that, as an average of the queue would, so threads that come and go cannot starve one that stays.
//
// A woken thread joins its waker, if that has a CPU to itself. Otherwise it goes back to its last CPU, or to an idle one if that is busy.
// A new one goes to the CPU with the least weight.
// An idle CPU takes a waiting thread from another, and a busy one does if that evens out their weights. A
// difference that cannot be evened out, as with three threads on two CPUs, is passed round them every few quanta.
//
// It publishes each thread's vruntime, deadline and lag, and each queue's vruntime and load. Times are in milliseconds, virtual
// ones at a weight of 1024.
func EEVDF() Policy { return newEEVDF(0) }

// An eevdf is the queue of one CPU. eevdf_cpus.go has how tasks move between them.
type eevdf struct {
	quantum time.Duration
	tickets tickets
	waiting tree[eevdfState]  // by vruntime, so that the eligible ones lead
	running *node[eevdfState] // nil if none is
	weight  int64             // of the waiting and running tasks
	virtual virtualClock
	peers
}

type eevdfState struct {
	vruntime  virtualClock
	deadline  virtualTime
	weight    int64         // as counted in the queue's; 0 while it is in none
	lag       int64         // the service that it was owed when it left a queue
	charged   time.Duration // the CPUTime that vruntime accounts for
	displaces bool          // it was eligible when it arrived, and has not run since
}

func byVruntime(a, b *eevdfState) int { return cmp.Compare(a.vruntime.now-b.vruntime.now, 0) }

func earlierDeadline(a, b *node[eevdfState]) bool {
	return a.state.deadline.before(b.state.deadline) || a.state.deadline == b.state.deadline && older(a, b)
}

func newEEVDF(quantum time.Duration) *eevdf {
	return &eevdf{quantum: quantum, waiting: preferring(earlierDeadline)}
}

func (*eevdf) Start(m Machine) (Policy, error) { return newEEVDF(m.Quantum), nil }

func (p *eevdf) Ready(t *Task, why Reason, now time.Duration) {
	p.charge()
	n := nodeOf[eevdfState](t)
	if n == p.running {
		p.running = nil
	}
	switch why {
	case Migrated:
		p.newest, p.tradedAt = t.ID, now
	case Yielded:
		p.serve(&n.state, service(max(n.rest(t, request(t, p.quantum)), 0)))
	}
	switch weight := n.state.weight; {
	case weight == 0:
		p.join(n)
	case weight != weightOf(t):
		p.leave(n)
		p.join(n)
	case why != Displaced || n.rest(t, quantum(t, p.quantum)) <= 0:
		p.renew(n)
	}
	p.waiting.insert(n, byVruntime)
}

func (p *eevdf) Left(t *Task, _ Reason, _ time.Duration) {
	p.charge()
	p.running = nil
	p.leave(nodeOf[eevdfState](t))
}

func (p *eevdf) Changed(t *Task, now time.Duration) {
	if n := nodeOf[eevdfState](t); n.queued {
		p.waiting.remove(n)
		p.Ready(t, Displaced, now)
	}
}

func (p *eevdf) Next(now time.Duration) *Task {
	first := p.waiting.first
	if first == nil {
		return nil
	} else if !p.eligible(&first.state) { // all are ahead, since those that were behind have gone
		p.virtual = virtualClock{now: first.state.vruntime.now}
	}
	n := nodeOf[eevdfState](p.Peek(now))
	p.waiting.remove(n)
	p.running, n.state.displaces = n, false
	return n.task
}

func (p *eevdf) Peek(time.Duration) *Task {
	p.charge()
	return cmp.Or(p.waiting.bestWhile(p.eligible), p.waiting.first).taskOrNil()
}

func (p *eevdf) Outranks(a, b *Task) bool {
	s := &nodeOf[eevdfState](a).state
	return s.displaces && s.deadline.before(nodeOf[eevdfState](b).state.deadline)
}

func (p *eevdf) Slice(t *Task, _ time.Duration) time.Duration {
	return max(1, nodeOf[eevdfState](t).rest(t, quantum(t, p.quantum)))
}

func (p *eevdf) Publish(t *Task, put func(string, float64), _ time.Duration) {
	p.charge()
	if t == nil {
		put("vruntime", milliseconds(time.Duration(p.virtual.now)))
		put("load", float64(p.weight))
		return
	}
	s := &nodeOf[eevdfState](t).state
	put("vruntime", milliseconds(time.Duration(s.vruntime.now)))
	put("deadline", milliseconds(time.Duration(s.deadline)))
	put("lag", milliseconds(time.Duration(p.lag(s)/unitWeight)))
}

func (p *eevdf) eligible(s *eevdfState) bool { return !p.virtual.now.before(s.vruntime.now) }

// lag returns the service that a task is owed, in or out of the queue.
func (p *eevdf) lag(s *eevdfState) int64 {
	if s.weight == 0 {
		return s.lag
	}
	return int64(p.virtual.now-s.vruntime.now)*s.weight - s.vruntime.remainder
}

// charge brings the running task up to date.
func (p *eevdf) charge() {
	if n := p.running; n != nil && n.task.CPUTime != n.state.charged {
		p.serve(&n.state, service(n.task.CPUTime-n.state.charged))
		n.state.charged = n.task.CPUTime
	}
}

func (p *eevdf) serve(s *eevdfState, service int64) {
	s.vruntime.advance(service, s.weight)
	p.virtual.advance(service, p.weight)
}

// renew gives a task a fresh quantum, and the deadline that goes with it.
func (p *eevdf) renew(n *node[eevdfState]) {
	s := &n.state
	n.turn = turn{ticket: p.tickets.next(), began: n.task.CPUTime}
	s.deadline = s.vruntime.now + virtualTime(service(request(n.task, p.quantum))/s.weight)
}

// join gives a task the vruntime at which it has its lag.
func (p *eevdf) join(n *node[eevdfState]) {
	s := &n.state
	s.weight, s.vruntime = weightOf(n.task), virtualClock{now: p.virtual.now}
	s.vruntime.advance(-s.lag, s.weight)
	s.displaces = p.eligible(s)
	p.weight, p.movable = p.weight+s.weight, p.movable+p.mobility(n)
	p.renew(n)
}

func (p *eevdf) leave(n *node[eevdfState]) {
	s, limit := &n.state, 2*service(request(n.task, p.quantum))
	p.weight, p.movable = p.weight-s.weight, p.movable-p.mobility(n)
	p.virtual.remainder = 0 // which must be less than the weight
	s.lag, s.weight = min(max(p.lag(s), -limit), limit), 0
}
