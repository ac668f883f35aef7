package explore

import (
	"cmp"
	"math/bits"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// callStack returns a hash of the caller's stack. It is made of addresses, which differ between builds, so it is good
// only for telling whether two stacks are the same.
func callStack() (hash uint64) {
	var pcs [48]uintptr
	for _, pc := range pcs[:gort.ReturnAddresses(pcs[:])] {
		hash = scramble(hash + uint64(pc))
	}
	return hash
}

// byStack gives priorities to places in the program, and not to threads. Like threads are then held up at the same place, so
// a hundred of them hide a bug no better than two do. It makes two kinds of run:
//
//   - One stop is held: a thread that gets there waits until nothing else can run. Each stop has its turn at this.
//   - Every stop has a random priority.
//
// Among equals, each thread has a random priority of its own.
type byStack struct {
	// Of the whole search.
	stops   []stop // as they first appear, so that no address has a say in the search
	numbers map[stopKey]int

	// Of the present run.
	dice
	held     int  // a stop, or none
	round    int  // the visit from which it holds a thread
	gather   bool // the threads that seem to be bound for the held stop run before the rest
	eager    bool // a thread that is starting others runs before them
	timeouts int  // how many may yet fire while a thread could run
	threads  []stackThread
	visits   map[visit]int
}

// A stop is a call stack at which threads make a step. A thread's first few visits to one stack count as different stops.
type stop struct {
	visit     int  // from 1
	lastVisit int  // the same, but for the stop that stands for all later visits
	routine   bool // it only starts, ends or joins a thread
	held      int  // in how many runs
	crowd     int  // the most visitors that it has had in a run
	raced     bool // another thread could have run there
	spawns    bool // it has led straight to a Go

	// Of the present run.
	visitors int
	priority int
}

type stopKey struct {
	stack uint64
	visit int
}

type visit struct{ thread, stack uint64 }

type stackThread struct {
	stop     int // the last that it got to, or none
	level    int // decides who runs
	priority int // decides within a level
	starved  int // how often the runner has had to give it a turn
}

const (
	distinctVisits  = 4
	stackPriorities = 1 << 30
)

// The levels of threads. In a run with no held stop, they are from ordinary to just under urgent.
const (
	lateTimeout = iota
	yielding
	heldBack
	earlyTimeout
	ordinary
	gathering
	urgent = ordinary + stackPriorities
)

func (s *byStack) begin(d dice) {
	if s.numbers == nil {
		s.numbers, s.visits = map[stopKey]int{}, map[visit]int{}
	}
	s.dice, s.threads, s.held = d, s.threads[:0], none
	clear(s.visits)
	s.gather, s.eager, s.timeouts = s.below(4) > 0, s.below(4) > 0, s.below(2)*s.upTo(16)
	if s.below(3) > 0 {
		s.holdNext()
	}
	for i := range s.stops {
		s.stops[i].visitors, s.stops[i].priority = 0, s.below(stackPriorities)
	}
}

// holdNext picks the stop whose turn it is, with ties broken at random.
func (s *byStack) holdNext() {
	least, ties := 0, 0
	for i, stop := range s.stops {
		if !stop.raced {
			continue
		}
		turns := (stop.held + 1) * stop.rarity()
		if ties == 0 || turns < least {
			least, ties = turns, 0
		}
		if turns == least {
			if ties++; s.below(ties) == 0 {
				s.held = i
			}
		}
	}
	if s.held != none {
		stop := &s.stops[s.held]
		s.round = stop.visit + s.below(stop.lastVisit-stop.visit+1)
		if stop.held++; stop.held == 1 { // its first turn is of the kind that is most often right
			s.gather, s.eager = true, true
		}
	}
}

// rarity says how seldom a stop is held. Most turns go to those that many threads share, in the first round of any loop.
func (s stop) rarity() int {
	rarity := 1 + s.visit
	if s.lastVisit > s.visit { // it stands for many
		rarity = 2
	}
	if s.crowd < 2 {
		rarity *= 2
	}
	if s.routine {
		rarity *= 3
	}
	return rarity
}

func (s *byStack) pick(r *runner, p *search.Point) int {
	for len(s.threads) < p.Threads { // a new thread runs to its first stop at once
		s.threads = append(s.threads, stackThread{stop: none, level: urgent, priority: s.below(stackPriorities)})
	}
	self, choices := &s.threads[p.Thread-1], p.Choices
	switch p.Kind {
	case search.Choosing:
		return s.below(p.Values)
	case search.Before:
		s.arrive(self, p)
	case search.Yielded, search.Spun:
		self.level, choices = yielding, choices[:p.Free]
	}
	if r.favoured != 0 {
		s.threads[r.favoured-1].starved++
		r.favoured = 0
	}
	if self.starved > 1 && p.Kind == search.Before { // once may be the fault of a crowd, but twice is that of a loop
		self.level = urgent
	}
	best := 0
	for i, c := range choices {
		if s.compare(c, choices[best]) > 0 {
			best = i
		}
	}
	if choices[best].Timeout {
		s.timeouts--
	}
	return best
}

// arrive finds the stop that a thread has got to, and sets its level.
func (s *byStack) arrive(t *stackThread, p *search.Point) {
	v := visit{p.Thread, callStack()}
	s.visits[v]++
	key := stopKey{v.stack, min(s.visits[v], distinctVisits)}
	number, seen := s.numbers[key]
	if !seen {
		number = len(s.stops)
		routine := p.Operation == "Go" || p.Operation == "exit" || p.Operation == "Join"
		s.numbers[key], s.stops = number, append(s.stops, stop{visit: key.visit, routine: routine, priority: s.below(stackPriorities)})
	}
	here := &s.stops[number]
	if p.Operation == "Go" {
		if here.spawns = true; t.stop != none {
			s.stops[t.stop].spawns = true
		}
	}
	if s.visits[v] <= distinctVisits {
		here.visitors++
	}
	here.crowd, here.lastVisit = max(here.crowd, here.visitors), max(here.lastVisit, s.visits[v])
	t.stop, here.raced = number, here.raced || len(p.Choices) > 1

	switch {
	case number == s.held && s.visits[v] >= s.round:
		t.level = heldBack
	case s.eager && here.spawns:
		t.level = urgent
	case s.held == none:
		t.level = ordinary + here.priority
	case s.gather && bits.Len(uint(here.crowd)) == bits.Len(uint(s.stops[s.held].crowd)):
		t.level = gathering
	default:
		t.level = ordinary
	}
}

func (s *byStack) compare(a, b search.Choice) int {
	return cmp.Or(s.level(a)-s.level(b), s.threads[a.Thread-1].priority-s.threads[b.Thread-1].priority)
}

func (s *byStack) level(c search.Choice) int {
	switch {
	case !c.Timeout:
		return s.threads[c.Thread-1].level
	case s.timeouts > 0:
		return earlyTimeout
	}
	return lateTimeout
}
