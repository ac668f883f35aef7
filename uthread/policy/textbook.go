package policy

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// TextbookMLFQ returns the multi-level feedback queue of "Operating Systems: Three Easy Pieces", with the rules of that book's
// homework simulator. There is one level for each of quanta, the top first. A higher level displaces a lower one, and each level
// is round robin. A thread's own quantum stands in for that of every level; the machine's is not used.
//
// A thread starts at the top, and goes down a level when it has used as many quanta there as that level's allotment. Unlike
// under [MLFQ], it keeps its level and what it has used when it blocks.
//
// At every multiple of boost all threads, sleeping ones too, get a fresh quantum and allotment at the top. The lower queues are
// appended to the top one, the lowest first. A boost comes after a slice that ends at its instant, and before that instant's
// arrivals. A boost of 0 means never.
//
// It publishes each thread's level, which is 0 at the top, and the quanta that are left of its allotment.
//
// On several CPUs, no thread waits while one of a lower level runs on any of them. CPUs that are free at one instant choose in
// order, whichever threads they had before. So with one level this is the central queue of the book's multiprocessor simulator.
//
// The runtime refuses to start unless there are quanta, as many allotments, all of them positive, and boost is not negative.
func TextbookMLFQ(quanta []time.Duration, allotments []int, boost time.Duration) Policy {
	return &textbook{quanta: slices.Clone(quanta), allotments: slices.Clone(allotments), boost: boost,
		nextBoost: cmp.Or(boost, Forever), levels: make([]line, len(quanta))}
}

// A boost joins the lines and touches no task: a record from before the latest boost counts as fresh. It needs no timer either,
// since every slice is cut to end at one.
type textbook struct {
	quanta     []time.Duration
	allotments []int
	boost      time.Duration

	levels    []line
	boosts    int // so far
	nextBoost time.Duration
	ending    bool // the last Peek was at the instant of a boost, before the slices had ended
}

type textbookState struct {
	level, spent int           // spent counts whole quanta, at this level
	began        time.Duration // the task's CPUTime when its present quantum began
	boosts       int           // that it has had
	behind       *node[textbookState]
}

func (p *textbook) Start(Machine) (Policy, error) {
	if err := checkLevels("TextbookMLFQ", p.quanta, p.boost); err != nil {
		return nil, err
	}
	if len(p.allotments) != len(p.quanta) {
		return nil, fmt.Errorf("policy: TextbookMLFQ has %d quanta and %d allotments; give one of each for each level", len(p.quanta), len(p.allotments))
	}
	if i := slices.IndexFunc(p.allotments, func(a int) bool { return a <= 0 }); i >= 0 {
		return nil, fmt.Errorf("policy: TextbookMLFQ allotments[%d] is %d; it must be positive", i, p.allotments[i])
	}
	return TextbookMLFQ(p.quanta, p.allotments, p.boost), nil
}

// Admit lets Outranks rank a task that is arriving.
func (p *textbook) Admit(t *Task, _ time.Duration) error {
	p.node(t)
	return nil
}

func (p *textbook) Ready(t *Task, why Reason, now time.Duration) {
	arriving := why == Created || why == Woken
	if arriving {
		p.advance(now)
	}
	n := p.node(t)
	if used := p.account(n); used || arriving || why == Yielded {
		p.levels[n.state.level].append(line{n, n})
	} else { // a higher task or a boost has cut its slice short
		p.levels[n.state.level].prepend(n)
	}
}

func (p *textbook) Left(t *Task, _ Reason, _ time.Duration) { p.account(p.node(t)) }

func (p *textbook) Next(now time.Duration) *Task {
	return p.take(now, func(*Task) bool { return true })
}

func (p *textbook) NextOn(cpu int, now time.Duration) *Task {
	return p.take(now, func(t *Task) bool { return t.Affinity.Allows(cpu) })
}

// take removes the first task that is ok.
func (p *textbook) take(now time.Duration, ok func(*Task) bool) *Task {
	p.advance(now)
	for i := range p.levels {
		if t := p.levels[i].take(ok); t != nil {
			return p.node(t).task
		}
	}
	return nil
}

// Peek leaves a boost that is due at this very instant until the slices have ended. Nothing need be displaced meanwhile.
func (p *textbook) Peek(now time.Duration) *Task {
	p.advance(now - 1)
	p.ending = now == p.nextBoost
	for _, l := range p.levels {
		if l.first != nil {
			return l.first.task
		}
	}
	return nil
}

func (p *textbook) Slice(t *Task, now time.Duration) time.Duration {
	return max(1, min(p.rest(p.node(t)), until(p.nextBoost, now)))
}

func (p *textbook) Outranks(a, b *Task) bool {
	return !p.ending && p.node(a).state.level < p.node(b).state.level
}

func (p *textbook) Publish(t *Task, put func(string, float64), now time.Duration) {
	if t == nil {
		return
	}
	s := nodeOf[textbookState](t).state
	if s.boosts != p.boosts || now >= p.nextBoost {
		s = textbookState{}
	}
	put("level", float64(s.level))
	put("allotment", float64(p.allotments[s.level]-s.spent))
}

// node returns the record of t, with any boost that it has missed.
func (p *textbook) node(t *Task) *node[textbookState] {
	n := nodeOf[textbookState](t)
	if s := &n.state; s.boosts != p.boosts {
		s.level, s.spent, s.began, s.boosts = 0, 0, t.CPUTime, p.boosts
	}
	return n
}

// rest returns what is left of a task's quantum.
func (p *textbook) rest(n *node[textbookState]) time.Duration {
	return until(quantum(n.task, p.quanta[n.state.level]), n.task.CPUTime-n.state.began)
}

// account reports whether a task has used its quantum. If so it gets another, a level lower if that was the last of its allotment.
func (p *textbook) account(n *node[textbookState]) (used bool) {
	if p.rest(n) > 0 {
		return false
	}
	s := &n.state
	if s.spent, s.began = s.spent+1, n.task.CPUTime; s.spent == p.allotments[s.level] {
		s.level, s.spent = min(s.level+1, len(p.levels)-1), 0
	}
	return true
}

func (p *textbook) advance(now time.Duration) {
	if now < p.nextBoost || p.nextBoost == Forever {
		return
	}
	for i := len(p.levels) - 1; i > 0; i-- {
		p.levels[0].append(p.levels[i])
		p.levels[i] = line{}
	}
	p.boosts, p.nextBoost, p.ending = p.boosts+1, after(now-now%p.boost, p.boost), false
}

// A line is the tasks that wait at one level.
type line struct{ first, last *node[textbookState] }

func (l *line) append(other line) {
	switch {
	case other.first == nil:
	case l.first == nil:
		*l = other
	default:
		l.last.state.behind, l.last = other.first, other.last
	}
}

func (l *line) prepend(n *node[textbookState]) {
	rest := *l
	*l = line{n, n}
	l.append(rest)
}

func (l *line) take(ok func(*Task) bool) *Task {
	var ahead *node[textbookState]
	for link := &l.first; *link != nil; ahead, link = *link, &(*link).state.behind {
		if n := *link; ok(n.task) {
			if *link, n.state.behind = n.state.behind, nil; n == l.last {
				l.last = ahead
			}
			return n.task
		}
	}
	return nil
}
