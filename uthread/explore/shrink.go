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

// A shrinker looks for a simpler run with the same symptom. Its budget is in runs and steps, and not in time, so
// that its answer is always the same.
type shrinker struct {
	*runner
	best       sample
	symptom    string
	runs, work int
}

const (
	leastShrinkRuns = 64
	mostShrinkRuns  = 20_000
	shrinkSteps     = 4_000_000
	treeShrinkRuns  = 2_000
)

func (r *runner) shrink(failed sample) sample {
	s := shrinker{runner: r, best: failed, symptom: symptom(failed.err)}
	s.dropTail()
	s.dropTurns()
	if s.lookElsewhere() {
		s.dropTurns()
	}
	return s.best
}

func (s *shrinker) spent() bool {
	return s.runs >= mostShrinkRuns || s.runs >= leastShrinkRuns && s.work >= shrinkSteps
}

// try makes a run, and reports whether it is the best so far.
func (s *shrinker) try(how strategy) bool {
	err := s.run(how, nil)
	s.runs, s.work = s.runs+1, s.work+s.steps
	better := symptom(err) == s.symptom &&
		cmp.Or(s.preemptions-s.best.preemptions, len(s.turns)-len(s.best.turns), s.steps-s.best.steps) < 0
	if better {
		s.best = s.sample(err)
	}
	return better
}

// dropTail finds a short beginning of the schedule that is enough.
func (s *shrinker) dropTail() {
	for n := 0; n < len(s.best.turns) && !s.try(newSketch(s.best.turns[:n])); {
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
func (s *shrinker) lookElsewhere() (found bool) {
	for t, n := (tree{}), 0; t.bound < s.best.preemptions && n < treeShrinkRuns && !s.spent(); n++ {
		if s.try(&t) {
			return true
		}
		if !t.advance() {
			t.bound++
		}
	}
	return false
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
