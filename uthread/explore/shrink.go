package explore

import (
	"cmp"
	"slices"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// A sample is a run that failed.
type sample struct {
	err         error
	turns       []turn
	preemptions int
	steps       int
	chose       bool
}

func (r *runner) sample(err error) sample {
	return sample{err, slices.Clone(r.turns), r.preemptions, r.steps, r.chose}
}

// A shrinker looks for a simpler run with the same symptom. Its budget is in runs and work, and not in time, so
// that its answer is always the same.
type shrinker struct {
	*runner
	best    sample
	symptom string
	plan    plan // of best, during the stages in regroup.go
	runs    int
	work    int // left to the present stage
}

// Work is counted in steps. A step looks at all the threads, unless they are a World's, so it counts once more for every threadsPerStep of them.
const (
	threadsPerStep = 32
	stageWork      = 3_000_000
	regroupWork    = 60_000_000
	bystanderWork  = 10_000_000
	mostShrinkRuns = 20_000
	treeShrinkRuns = 2_000
)

func (r *runner) shrink(failed sample) sample {
	s := shrinker{runner: r, best: failed, symptom: symptom(failed.err)}
	s.stage(s.dropTail, stageWork)
	s.stage(s.regroup, regroupWork)
	s.stage(s.keepOne, stageWork)
	s.stage(s.dropBystanders, bystanderWork)
	s.stage(s.dropTurns, stageWork)
	before := s.best.preemptions
	if s.stage(s.lookElsewhere, stageWork); s.best.preemptions < before {
		s.stage(s.dropTurns, stageWork)
	}
	return s.best
}

// stage gives one way of shrinking a budget of its own, so that it cannot starve the next.
func (s *shrinker) stage(shrink func(), work int) {
	s.runs, s.work = 0, work
	shrink()
}

func (s *shrinker) spent() bool {
	return s.runs >= mostShrinkRuns || s.work <= 0 || s.hasHadEnough()
}

// spend makes a run, and charges it to the budget.
func (s *shrinker) spend(how strategy) error {
	err := s.run(how, nil)
	cost := s.steps
	if s.world == nil {
		cost *= 1 + len(s.threads)/threadsPerStep
	}
	s.runs, s.work = s.runs+1, s.work-cost
	return err
}

// try makes a run, and reports whether it is the best so far.
func (s *shrinker) try(how strategy) bool {
	err := s.spend(how)
	better := symptom(err) == s.symptom &&
		cmp.Or(s.preemptions-s.best.preemptions, len(s.turns)-len(s.best.turns), s.steps-s.best.steps) < 0
	if better {
		s.best = s.sample(err)
	}
	return better
}

// dropTail finds a short beginning of the schedule that is enough.
func (s *shrinker) dropTail() {
	for n := 0; n < len(s.best.turns) && !s.spent() && !s.try(newSketch(s.best.turns[:n])); {
		n = max(2*n, 1)
	}
}

// dropTurns is delta debugging: it leaves out stretches of turns, long ones first, until none can go.
func (s *shrinker) dropTurns() {
	for progress := true; progress; {
		progress = false
		for size := len(s.best.turns); size > 0; size = min(size-1, max(size/2, 2)) {
			stride := size
			if size == 2 { // a switch and the switch back may be anywhere
				stride = 1
			}
			for end := len(s.best.turns); end > 0 && !s.spent(); end = min(end-stride, len(s.best.turns)) {
				rest := slices.Concat(s.best.turns[:max(end-size, 0)], s.best.turns[end:])
				progress = s.try(newSketch(rest)) || progress
			}
		}
	}
}

// lookElsewhere searches the schedules with fewer preemptions, which need have nothing in common with the best.
func (s *shrinker) lookElsewhere() {
	for t, n := (tree{}), 0; t.bound < s.best.preemptions && n < treeShrinkRuns && !s.spent(); n++ {
		if s.try(&t) {
			return
		}
		if !t.advance() {
			t.bound++
		}
	}
}

// A sketch makes some of the turns of an earlier run, each when its thread gets to the same place, if it can.
type sketch map[threadStep]turn

type threadStep struct {
	thread uint64
	nth    int
}

func newSketch(turns []turn) sketch {
	s := make(sketch, len(turns))
	for _, t := range turns {
		s[threadStep{t.from, t.nth}] = t
	}
	return s
}

func (s sketch) pick(r *runner, p *search.Point) int {
	return max(r.indexOf(s[threadStep{p.Thread, r.threads[p.Thread-1].made}], p), 0)
}
