package explore

import (
	"errors"
	"io"
	"slices"

	"github.com/weft/weft/uthread/internal/engine/search"
	"github.com/weft/weft/uthread/internal/hunt"
)

// A hunter lends a runner to weft test, which spreads the stages of a search over several processes.
type hunter struct {
	*runner
	opts Options
}

func init() {
	hunt.Open = openHunt
	hunt.Parse = func(pasted string) (tag, schedule string, maxSteps int, err error) {
		tag, s, err := parsePasted(pasted)
		if err != nil {
			return "", "", 0, err
		}
		return tag, s.String(), s.maxSteps, nil
	}
}

func openHunt(o hunt.Options) (hunt.Hunt, error) {
	opts, err := Options{Seed: o.Seed, Runs: o.Runs, MaxSteps: o.MaxSteps, Shard: o.Shard, Shards: o.Shards, Strategy: Strategy(o.Strategy),
		Progress: io.Discard}.withDefaults()
	if err != nil {
		return nil, err
	}
	r, err := newRunner(opts, subject{program: o.Program, world: o.World, enough: o.Enough})
	return hunter{r, opts}, err
}

func (h hunter) Close() { h.close() }

// last describes the run that has just been made.
func (h hunter) last(err error) hunt.Run { return h.describe(h.sample(err)) }

func (h hunter) describe(s sample) hunt.Run {
	turns := schedule{maxSteps: h.maxSteps, steps: s.steps, turns: s.turns, hasValues: true}
	return hunt.Run{Err: s.err, Diverged: errors.Is(s.err, ErrDiverged), Steps: s.steps, Turns: turns.String(), NumTurns: len(s.turns)}
}

func (h hunter) Plain() hunt.Run {
	w := newWitness(nil, nil)
	run := h.last(h.run(new(script), w))
	run.Fingerprint = w.fingerprint()
	return run
}

func (h hunter) Random(n, steps int) hunt.Run {
	walk := new(randomWalk)
	walk.begin(newDice(h.opts.Seed, uint64(n)), min(steps, h.maxSteps))
	return h.last(h.run(walk, nil))
}

func (h hunter) Search() (failed hunt.Run, runs int, covered bool) {
	result, err := h.search(h.opts)
	return h.last(err), result.Runs, result.ReducedComplete || result.Complete && h.opts.Strategy == Exhaustive
}

func (h hunter) Shrink(err error) hunt.Run { return h.describe(h.shrink(h.sample(err))) }

func (h hunter) Tell(turns string, omit int) hunt.Run {
	wanted, err := parseSchedule(turns)
	if err != nil {
		return hunt.Run{Err: err}
	}
	if 0 < omit && omit <= len(wanted.turns) {
		wanted.turns = slices.Delete(wanted.turns, omit-1, omit)
	}
	w := newWitness(nil, &story{world: h.world})
	run := h.last(h.run(&looseScript{wanted.turns}, w))
	recorded := schedule{maxSteps: h.maxSteps, steps: h.steps, fingerprint: w.fingerprint(), turns: h.turns, hasValues: true}
	run.Schedule, run.Story = recorded.String(), w.story.ofWorld(run.Err, h.steps, h.preemptions)
	return run
}

func (h hunter) Replay(text string) hunt.Run {
	recorded, err := parseSchedule(text)
	if err != nil {
		return hunt.Run{Err: err}
	}
	story := &story{world: h.world}
	run := h.last(h.follow(recorded, story))
	run.Schedule, run.Story = text, story.ofWorld(run.Err, h.steps, h.preemptions)
	return run
}

// A looseScript is a script that passes over a turn which cannot be made.
type looseScript struct{ turns []turn }

func (s *looseScript) pick(r *runner, p *search.Point) int {
	i, found := slices.BinarySearchFunc(s.turns, r.steps, func(t turn, step int) int { return t.step - step })
	if !found {
		return 0
	}
	return max(r.indexOf(s.turns[i], p), 0)
}
