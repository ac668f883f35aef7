package explore

import (
	"math"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// A plan is a run as the order in which its threads had the CPU. Turns depend on one another, since each says only how
// to depart from the default. A plan can lose the bursts of any thread, and the others still keep their order.
type plan struct {
	bursts   []burst
	children map[birth]uint64
	ended    map[uint64]bool
	values   map[threadStep]turn // by the thread's count of picks
}

// A burst is the time from when a thread is chosen until another is.
type burst struct {
	thread    uint64
	until     int  // the thread's progress at its end
	preempted bool // it ended so
	insists   bool // it is to end so even if no other thread is due
	timeout   bool // it began with one
	early     bool // it began with a preemption that stopped no thread: out of turn, or with a timeout before its time
	turn      bool // it began with any turn
}

// A birth names a thread by its parent, since its number changes with the schedule.
type birth struct {
	parent uint64
	nth    int
}

// progress counts what a thread has done. It leaves out blocking, which depends on the other threads.
type progress struct{ steps, picks, children int }

func (g *progress) note(p *search.Point) {
	switch p.Kind {
	case search.Choosing:
		g.picks++
	case search.Before, search.Yielded, search.Spun:
		g.steps++
	}
}

// A planner writes down the plan of a run.
type planner struct {
	plan
	threads []progress // by ID, from 1
}

func newPlanner() *planner {
	return &planner{plan: plan{children: map[birth]uint64{}, ended: map[uint64]bool{}, values: map[threadStep]turn{}}}
}

// note takes in a step, and the choice that was made at it.
func (w *planner) note(r *runner, p *search.Point, i int, forced bool) {
	if len(w.bursts) == 0 {
		w.threads = make([]progress, p.Thread)
		w.bursts = append(w.bursts, burst{thread: p.Thread, until: math.MaxInt})
	}
	for len(w.threads) < p.Threads {
		w.threads = append(w.threads, progress{})
		w.threads[p.Thread-1].children++
		w.children[birth{p.Thread, w.threads[p.Thread-1].children}] = uint64(len(w.threads))
	}
	self := &w.threads[p.Thread-1]
	if self.note(p); p.Kind == search.Ended {
		w.ended[p.Thread] = true
	}
	switch last := &w.bursts[len(w.bursts)-1]; {
	case p.Kind == search.Choosing:
		if n := len(r.turns); n > 0 && r.turns[n-1].step == r.steps {
			w.values[threadStep{p.Thread, self.picks}] = r.turns[n-1]
		}
	case p.Kind != search.Before || i > 0:
		c, stopped := p.Choices[i], p.Kind == search.Before
		last.until, last.preempted = self.steps, stopped && !forced
		w.bursts = append(w.bursts, burst{thread: c.Thread, until: math.MaxInt, timeout: c.Timeout,
			early: !stopped && !forced && i >= p.Free, turn: !forced && i > 0})
	}
}

// A follower keeps to a plan as far as it can, and preempts only where the plan does. At each switch it picks the thread
// whose next burst comes first. Threads with no bursts left run last, in the default order.
type follower struct {
	plan
	queues  map[uint64][]int // the bursts of each thread of the plan
	threads []followerThread // by ID, from 1
}

type followerThread struct {
	progress
	role   uint64 // its number in the plan, or 0
	bursts []int  // that it has yet to finish
}

func newFollower(p plan) *follower {
	f := &follower{plan: p, queues: map[uint64][]int{}}
	for i, b := range p.bursts {
		f.queues[b.thread] = append(f.queues[b.thread], i)
	}
	return f
}

func (f *follower) cast(role uint64) {
	f.threads = append(f.threads, followerThread{role: role, bursts: f.queues[role]})
}

// note takes in every step, even those at which the runner does not ask.
func (f *follower) note(p *search.Point) {
	for uint64(len(f.threads)) < p.Thread { // at the first step
		f.cast(uint64(len(f.threads) + 1))
	}
	for len(f.threads) < p.Threads {
		parent := &f.threads[p.Thread-1]
		parent.children++
		f.cast(f.children[birth{parent.role, parent.children}])
	}
	self := &f.threads[p.Thread-1]
	self.note(p)
	for len(self.bursts) > 0 && f.bursts[self.bursts[0]].until < self.steps {
		self.bursts = self.bursts[1:]
	}
}

func (f *follower) pick(r *runner, p *search.Point) int {
	self := &f.threads[p.Thread-1]
	if p.Kind == search.Choosing {
		return max(r.indexOf(f.values[threadStep{self.role, self.picks}], p), 0)
	}
	over := len(self.bursts) > 0 && f.bursts[self.bursts[0]].until == self.steps
	stops := p.Kind == search.Before
	if stops && (!over || !f.bursts[self.bursts[0]].preempted) {
		return 0
	}
	from := 0
	if over {
		if stops && f.bursts[self.bursts[0]].insists && len(p.Choices) > 1 {
			from = 1
		}
		self.bursts = self.bursts[1:]
	}
	best, first := from, math.MaxInt
	for i, c := range p.Choices {
		if next := f.threads[c.Thread-1].bursts; i >= from && len(next) > 0 && next[0] < first {
			if b := f.bursts[next[0]]; (b.timeout || !c.Timeout) && (stops || b.early || i < p.Free) {
				best, first = i, next[0]
			}
		}
	}
	return best
}
