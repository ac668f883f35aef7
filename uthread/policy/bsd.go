package policy

import (
	"cmp"
	"math"
	"math/bits"
	"time"
)

// BSD returns the time-sharing scheduler of 4.4BSD. The thread of the highest priority runs, with round
// robin among equals, but the policy computes the priorities itself and ignores Task.Priority:
//
//	priority = 63 - floor(recent/4) - 2*nice, kept within 0 to 63
//
// recent starts at 0 and counts the thread's CPU time in ticks of 10ms. A running thread is ranked anew
// at every fourth tick. A slice is four ticks, or the thread's own quantum. Once a second, for every
// thread:
//
//	load   = 59/60*load + 1/60*(runnable threads per CPU)
//	recent = 2*load/(2*load+1)*recent + nice
//
// It publishes each thread's priority and recent, and its own load.
//
// On several CPUs, no thread waits while one of a lower priority runs on any of them. The load is per
// CPU because otherwise busy threads would all sink to priority 0, where nice makes no difference.
func BSD() Policy { return newBSD(Machine{}) }

const (
	bsdTick  = 10 * time.Millisecond
	bsdSlice = 4 * bsdTick
	bsdTop   = 63
	maxNice  = 20
	maxFresh = 256
)

// The work of each second touches no task: see decay. It keeps the order of recent among tasks of the
// same nice, so each nice has a tree in that order, and the tasks of its best priority lead the tree.
//
// Within a second no waiting task's priority changes. So up to maxFresh of those that have come in this second wait on a
// ladder instead, which is quicker, and move to the trees when it ends.
type bsd struct {
	cpus     int
	nextTick time.Duration
	load     float64
	decay    decay

	tickets    tickets
	fresh      ladder[bsdState]
	freshCount int
	count      int    // of the waiting tasks
	inUse      uint64 // a bit for each tree that has any
	waiting    [2*maxNice + 1]tree[bsdState]
}

type bsdState struct {
	fresh   bool // it is on the ladder
	nice    int
	recent  float64
	asOf    decay         // how much of the decay recent includes
	charged time.Duration // how much of CPUTime it includes
}

func newBSD(m Machine) *bsd {
	p := &bsd{cpus: max(1, m.CPUs), nextTick: bsdSlice, decay: noDecay}
	for i := range p.waiting {
		p.waiting[i] = preferring(older[bsdState])
	}
	return p
}

func (*bsd) Start(m Machine) (Policy, error) { return newBSD(m), nil }

// Admit lets Outranks rank a task that is arriving.
func (p *bsd) Admit(t *Task, _ time.Duration) error {
	p.charge(t)
	return nil
}

func (p *bsd) Ready(t *Task, why Reason, _ time.Duration) {
	if why == Created { // the seconds that a late Tick has made up for since Admit are not its own
		p.node(t).state = bsdState{asOf: p.decay}
	}
	n := p.charge(t)
	p.tickets.requeue(&n.turn, t, why, quantum(t, bsdSlice))
	p.insert(n)
}

func (p *bsd) Left(t *Task, _ Reason, _ time.Duration) { p.charge(t) }

func (p *bsd) Changed(t *Task, _ time.Duration) {
	if n := p.node(t); n.queued {
		p.remove(n)
		p.insert(p.charge(t))
	} else {
		p.charge(t)
	}
}

func (p *bsd) Next(now time.Duration) *Task {
	t := p.Peek(now)
	if t != nil {
		p.remove(p.node(t))
	}
	return t
}

func (p *bsd) Peek(time.Duration) *Task {
	if p.count == 0 {
		return nil
	}
	best, top := p.fresh.first(), -1
	if best != nil {
		top = bsdTop - int(best.rank)
	}
	for trees := p.inUse; trees != 0; trees &= trees - 1 {
		tr := &p.waiting[bits.TrailingZeros64(trees)]
		n := tr.first
		priority := p.priority(&n.state)
		if priority > top {
			top, best = priority, n
		}
		if priority == top {
			if n = tr.bestWhile(func(s *bsdState) bool { return p.priority(s) >= top }); older(n, best) {
				best = n
			}
		}
	}
	return best.task
}

func (p *bsd) Slice(t *Task, _ time.Duration) time.Duration {
	return max(1, p.node(t).rest(t, quantum(t, bsdSlice)))
}

func (p *bsd) Outranks(a, b *Task) bool {
	return p.priority(&p.node(a).state) > p.priority(&p.node(b).state)
}

func (p *bsd) Publish(t *Task, put func(string, float64), _ time.Duration) {
	if t == nil {
		put("load", p.load)
		return
	}
	s := p.node(t).state // a copy: rounding would let a look at the original change the schedule
	put("priority", float64(p.priority(&s)))
	put("recent", p.recent(&s)+float64(t.CPUTime-s.charged)/float64(bsdTick))
}

func (p *bsd) NextTick() time.Duration { return p.nextTick }

// Tick is due at every fourth tick only. The three between would just count, and CPUTime does that.
func (p *bsd) Tick(running []*Task, now time.Duration) {
	for _, t := range running {
		p.charge(t)
	}
	runnable := float64(p.count+len(running)) / float64(p.cpus)
	settled := p.decay.exp // as of the last change of the load
	for range int64(now/time.Second - (p.nextTick-bsdSlice)/time.Second) {
		for ; p.freshCount > 0; p.freshCount-- {
			p.plant(p.fresh.pop())
		}
		if load := (float64(59*p.load) + runnable) / 60; load != p.load {
			p.load, settled = load, p.decay.exp
		}
		p.decay.step(2 * p.load / (2*p.load + 1))
		if runnable == 0 && p.load < negligible || math.Ldexp(1, p.decay.exp-settled) < negligible {
			break // all is forgotten, and more seconds would change nothing
		}
	}
	p.nextTick = after(now-now%bsdSlice, bsdSlice)
}

func (p *bsd) node(t *Task) *node[bsdState] {
	n := nodeOf[bsdState](t)
	if n.state.asOf == (decay{}) {
		n.state.asOf = p.decay
	}
	return n
}

// charge brings the record of t, which is in no tree, up to date.
func (p *bsd) charge(t *Task) *node[bsdState] {
	n := p.node(t)
	s := &n.state
	s.recent = p.recent(s) + float64(t.CPUTime-s.charged)/float64(bsdTick)
	s.charged, s.nice = t.CPUTime, min(max(t.Nice, -maxNice), maxNice)
	return n
}

func (p *bsd) recent(s *bsdState) float64 {
	if s.asOf != p.decay {
		s.recent, s.asOf = p.decay.since(s.asOf, s.recent, s.nice), p.decay
	}
	return s.recent
}

func (p *bsd) priority(s *bsdState) int {
	const slack = 1e-9 // so that rounding cannot turn four whole ticks into less
	return min(max(bsdTop-int(math.Floor(p.recent(s)/4+slack))-2*s.nice, 0), bsdTop)
}

func (p *bsd) insert(n *node[bsdState]) {
	if p.count++; p.freshCount == maxFresh {
		p.plant(n)
		return
	}
	p.freshCount++
	n.state.fresh = true
	p.fresh.insert(n, int64(bsdTop-p.priority(&n.state)))
}

// plant puts n in the tree for its nice.
func (p *bsd) plant(n *node[bsdState]) {
	i := n.state.nice + maxNice
	n.state.fresh = false
	p.inUse |= 1 << i
	p.waiting[i].insert(n, func(a, b *bsdState) int { return cmp.Compare(p.recent(a), p.recent(b)) })
}

func (p *bsd) remove(n *node[bsdState]) {
	if p.count--; n.state.fresh {
		p.freshCount--
		p.fresh.remove(n)
		return
	}
	i := n.state.nice + maxNice
	if p.waiting[i].remove(n); p.waiting[i].root == nil {
		p.inUse &^= 1 << i
	}
}
