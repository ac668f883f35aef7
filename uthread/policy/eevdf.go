package policy

import (
	"cmp"
	"time"
)

// EEVDF returns the policy that runs the earliest eligible virtual deadline first, with a queue for each CPU.
//
// A thread's virtual runtime grows by its CPU time over its weight. It is eligible unless that is ahead of the weighted average
// of its queue, so threads share a CPU by weight. Its virtual deadline is where its virtual runtime will be when it has used
// its quantum, so a shorter quantum of its own gets a thread the CPU sooner, and no more of it. One that arrives eligible and
// with an earlier deadline displaces the running thread. One that yields is charged for the rest of its quantum.
//
// A thread that blocks or moves keeps its lag: the CPU time that it is owed or owes, up to two quanta. A new thread takes
// over what the last to end still owed, or else a stream of short ones would starve the rest.
//
// A woken thread goes back to its last CPU, unless that is busy with more than its waker and another is idle. A new one goes to the CPU with the least
// weight. An idle CPU takes a waiting thread from another, and a busy one does if that evens out their weights. A difference
// that cannot be evened out, as with three threads on two CPUs, is passed on every few quanta.
//
// It publishes each thread's vruntime, deadline and lag, and each queue's average vruntime and load. Times are in
// milliseconds, virtual ones at a weight of 1024.
func EEVDF() Policy { return newEEVDF(0) }

// An eevdf is the queue of one CPU. eevdf_cpus.go has how tasks move between them.
type eevdf struct {
	quantum time.Duration
	tickets tickets
	waiting tree[eevdfState]  // by vruntime, so that the eligible ones lead
	running *node[eevdfState] // nil if none is
	weight  int64             // of the waiting and running tasks
	average virtualClock      // their weighted mean vruntime
	debt    int64             // the lag of the last task to end, if that was negative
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
	s := &n.state
	if n == p.running {
		p.running = nil
	}
	if why == Created {
		s.lag, p.debt = p.debt, 0
	} else if why == Yielded {
		p.serve(s, service(max(n.rest(t, request(t, p.quantum)), 0)))
	}
	if s.weight != weightOf(t) { // it is arriving, or its weight has changed
		p.leave(n)
		p.join(n)
		s.displaces, p.newest, p.joinedAt = p.eligible(s), t.ID, now
	} else if why != Displaced || n.rest(t, quantum(t, p.quantum)) <= 0 {
		p.renew(n)
	}
	p.waiting.insert(n, byVruntime)
}

func (p *eevdf) Left(t *Task, why Reason, _ time.Duration) {
	p.charge()
	n := nodeOf[eevdfState](t)
	p.running = nil
	if p.leave(n); why == Ended {
		p.debt = min(n.state.lag, 0)
	}
}

func (p *eevdf) Changed(t *Task, now time.Duration) {
	if n := nodeOf[eevdfState](t); n.queued {
		p.waiting.remove(n)
		p.Ready(t, Displaced, now)
	}
}

func (p *eevdf) Next(now time.Duration) *Task {
	t := p.Peek(now)
	if t != nil {
		p.running = nodeOf[eevdfState](t)
		p.running.state.displaces = false
		p.waiting.remove(p.running)
	}
	return t
}

// Peek finds a task whenever the CPU is free, since they cannot all be ahead of their average.
func (p *eevdf) Peek(time.Duration) *Task {
	p.charge()
	return cmp.Or(p.waiting.bestWhile(p.eligible), p.waiting.first).taskOrNil()
}

func (p *eevdf) Outranks(a, b *Task) bool {
	s := &nodeOf[eevdfState](a).state
	return s.displaces && p.eligible(s) && s.deadline.before(nodeOf[eevdfState](b).state.deadline)
}

func (p *eevdf) Slice(t *Task, _ time.Duration) time.Duration {
	return max(1, nodeOf[eevdfState](t).rest(t, quantum(t, p.quantum)))
}

func (p *eevdf) Publish(t *Task, put func(string, float64), _ time.Duration) {
	p.charge()
	if t == nil {
		put("vruntime", milliseconds(time.Duration(p.average.now)))
		put("load", float64(p.weight))
		return
	}
	s := &nodeOf[eevdfState](t).state
	put("vruntime", milliseconds(time.Duration(s.vruntime.now)))
	put("deadline", milliseconds(time.Duration(s.deadline)))
	put("lag", milliseconds(time.Duration(p.owed(s)/unitWeight)))
}

func (p *eevdf) eligible(s *eevdfState) bool { return !p.average.now.before(s.vruntime.now) }

// owed returns the lag of a task, in or out of the queue.
func (p *eevdf) owed(s *eevdfState) int64 {
	if s.weight == 0 {
		return s.lag
	}
	return int64(p.average.now-s.vruntime.now)*s.weight - s.vruntime.remainder
}

// charge brings the running task up to date.
func (p *eevdf) charge() {
	if n := p.running; n != nil && n.task.CPUTime != n.state.charged {
		p.serve(&n.state, service(n.task.CPUTime-n.state.charged))
		n.state.charged = n.task.CPUTime
	}
}

func (p *eevdf) serve(s *eevdfState, amount int64) {
	s.vruntime.advance(amount, s.weight)
	p.average.advance(amount, p.weight)
}

// renew gives a task a fresh quantum, and the deadline that goes with it.
func (p *eevdf) renew(n *node[eevdfState]) {
	s := &n.state
	n.turn = turn{ticket: p.tickets.next(), began: n.task.CPUTime}
	s.deadline = s.vruntime.now + virtualTime(service(request(n.task, p.quantum))/s.weight)
}

// join gives a task the vruntime at which it has its lag. The lags in a queue add up to nothing, so the others lose as much.
func (p *eevdf) join(n *node[eevdfState]) {
	s := &n.state
	if p.weight == 0 {
		s.lag, p.average.remainder = 0, 0
	} else {
		p.average.advance(-s.lag, p.weight)
	}
	s.weight, s.vruntime = weightOf(n.task), virtualClock{now: p.average.now}
	s.vruntime.advance(-s.lag, s.weight)
	p.weight += s.weight
	p.renew(n)
}

// leave is the reverse, if the task is in the queue.
func (p *eevdf) leave(n *node[eevdfState]) {
	s := &n.state
	if s.weight == 0 {
		return
	}
	lag, limit := p.owed(s), 2*service(request(n.task, p.quantum))
	if p.weight -= s.weight; p.weight > 0 {
		p.average.advance(lag, p.weight)
	}
	s.weight, s.lag, s.displaces = 0, min(max(lag, -limit), limit), false
}
