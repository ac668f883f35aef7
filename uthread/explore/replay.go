package explore

import (
	"errors"
	"fmt"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// Replay runs program once, under the Schedule of a Failure, which may come from another process. It returns the
// failure, with its story. If the schedule is damaged the error matches ErrDamaged, and if the program does not make
// the steps that it made before, ErrDiverged. It returns nil if the program makes them all and then passes.
// It blocks until the run has ended, and must be called on an ordinary goroutine.
//
// The schedule may be as it was pasted: quoted, wrapped, in upper case, or with the tag, the WEFT_REPLAY= and the
// command that [Check] prints around it.
func Replay(schedule string, program func()) *Failure {
	_, recorded, err := parsePasted(schedule)
	if err != nil {
		return &Failure{Err: err}
	}
	return subject{program: program}.replay(recorded)
}

func (s subject) replay(recorded *schedule) *Failure {
	r, err := newRunner(recorded.options(), s)
	if err != nil {
		return &Failure{Err: err}
	}
	defer r.close()
	story := new(story)
	if err = r.follow(recorded, story); err == nil {
		return nil
	}
	return story.failure(r, recorded, err)
}

// follow makes the run that was recorded, and checks that it is the same. story may be nil.
func (r *runner) follow(recorded *schedule, story *story) error {
	err := r.run(&script{recorded.turns}, newWitness(recorded, story))
	switch {
	case r.steps >= recorded.steps || errors.Is(err, ErrDiverged):
		return err
	case err == nil:
		return diverged("it ended after %d steps of %d", r.steps, recorded.steps)
	}
	return fmt.Errorf("%w\nthe failure that it had instead: %w", diverged("it failed after %d steps of %d", r.steps, recorded.steps), err)
}

// report shrinks the run that has just failed with err, tells it, and makes sure that it can be replayed.
func (r *runner) report(err error) *Failure {
	const attempts, confirmations = 10, 3
	if errors.Is(err, ErrDiverged) {
		return &Failure{Err: err}
	}
	failed := r.sample(err)
	// A test that has been failed stays so, and logs every further failure.
	repeatable := !errors.Is(err, search.ErrTestEnded) && !errors.Is(err, errTestFailed)
	if repeatable {
		r.monitor.shrinking.Store(true)
		failed = r.shrink(failed)
	}
	recorded := &schedule{maxSteps: r.maxSteps, steps: failed.steps, turns: failed.turns, hasValues: failed.chose, parallel: r.session.Parallel}
	for attempt := range attempts {
		w := newWitness(nil, new(story))
		if err = r.run(&script{failed.turns}, w); symptom(err) != symptom(failed.err) {
			if errors.Is(err, search.ErrOutside) {
				return &Failure{Err: err}
			}
			continue
		}
		recorded.steps, recorded.fingerprint, recorded.turns = r.steps, w.fingerprint(), r.sample(err).turns
		recorded.hasValues = r.chose
		f := w.story.failure(r, recorded, err)
		steady := attempt == 0
		for n := 0; repeatable && steady && n < confirmations && n*r.steps < r.maxSteps; n++ {
			steady = symptom(r.follow(recorded, nil)) == symptom(err)
		}
		if !steady {
			f.Err = fmt.Errorf("%w\n%w", err, diverged("this failure does not come every time, so a replay may miss it"))
		}
		return f
	}
	return &Failure{
		Schedule:    recorded.String(),
		Err:         fmt.Errorf("%w\n%w", failed.err, diverged("this failure did not come again, so it cannot be replayed")),
		Preemptions: failed.preemptions,
	}
}

// A script makes the turns that are left in it, each at its step.
type script struct{ turns []turn }

func (s *script) pick(r *runner, p *search.Point) int {
	if len(s.turns) == 0 || s.turns[0].step > r.steps {
		return 0
	}
	t := s.turns[0]
	s.turns = s.turns[1:]
	i := r.indexOf(t, p)
	if i <= 0 || t.step != r.steps {
		action := "turn to thread"
		if t.isValue {
			action = "pick the value"
		}
		return r.giveUp(diverged("at step %d it could not %s %d", t.step, action, t.to))
	}
	return i
}
