package explore

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// A strategy decides the steps of one run.
type strategy interface {
	// pick returns an index into p.Choices, which is not empty, or abort. For a value it returns how far that is past
	// r.usualValue. It is hidden from the race detector.
	pick(r *runner, p *search.Point) int
}

// A watcher is a strategy that is told of every step before it is decided, even if the runner decides it.
type watcher interface{ note(p *search.Point) }

const abort = -1

// A turn is a step at which a run does not take the first choice. The turns of a run are its schedule.
type turn struct {
	step     int
	from, to uint64 // threads
	isValue  bool   // to is a value, and not a thread
	nth      int    // the step's number among those of from, which holds good when other turns are removed
	check    byte   // of the fingerprint so far, if one is kept
}

// A subject is what a search is about.
type subject struct {
	program func()
	// after, if not nil, is called after each run, and may find that it has failed.
	after func() error
	world search.World // nil but for cmd/weft
	// enough, if not nil, is asked before each run. Once it is true the search stops, and so does the shrinker, with its best so far.
	enough func() bool
}

func (s subject) hasHadEnough() bool { return s.enough != nil && s.enough() }

// A runner makes runs. It keeps them fair, whatever the strategy, so that a livelock is the program's doing:
//
//   - Time is cut into slices. At the end of each, a thread that has been passed over for all of it gets a turn.
//   - After maxSteps the strategy has no say, and the slices are short.
type runner struct {
	subject
	session    *search.Session
	monitor    *monitor
	maxSteps   int
	goroutines int // in the process, at the start

	// Of the present or last run.
	strategy    strategy
	witness     *witness // nil unless the run is to be recorded or checked
	watcher     watcher  // the strategy, if it is one
	planner     *planner // nil unless the run's plan is wanted
	steps       int
	threads     []threadSteps // by ID, from 1
	turns       []turn
	preemptions int
	sliceStart  int
	sliceEnd    int
	favoured    uint64 // the last thread that got a turn for fairness' sake
	overruled   bool   // the strategy was denied a choice
	chose       bool   // a value was picked
	aborted     error
}

type threadSteps struct {
	made     int
	values   int // how many of those picked one
	chosenAt int
}

func newRunner(opts Options, s subject) (*runner, error) {
	if s.program == nil {
		return nil, fmt.Errorf("%w: the program is nil", ErrInvalid)
	}
	r := &runner{subject: s, maxSteps: opts.MaxSteps, goroutines: runtime.NumGoroutine()}
	session, err := search.Open(r, search.Config{Parallel: opts.CPUs > 1, World: s.world})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	r.session, r.monitor = session, startMonitor(opts, session)
	return r, nil
}

func (r *runner) close() {
	r.monitor.stop()
	r.session.Close()
}

// run makes one run, and returns its failure. w may be nil.
func (r *runner) run(s strategy, w *witness) error {
	r.strategy, r.witness, r.threads, r.turns = s, w, r.threads[:0], r.turns[:0]
	r.steps, r.preemptions, r.favoured, r.overruled, r.chose, r.aborted = 0, 0, 0, false, false, nil
	r.watcher, _ = s.(watcher)
	r.beginSlice()
	r.monitor.beat()
	err := r.session.Run(r.program)
	if err != nil {
		err = r.explain(err)
	}
	if r.after != nil {
		if late := r.after(); err == nil {
			err = late
		}
	}
	return err
}

// explain turns the session's error into one for the user.
func (r *runner) explain(err error) error {
	f, isFault := err.(*search.Fault) //nolint:errorlint // a panic's value must not match
	switch {
	case isFault:
		return fault{f}
	case errors.Is(err, search.ErrOutside):
		return diverged("%w", err)
	case r.aborted != nil:
		return r.aborted
	case errors.Is(err, search.ErrAborted):
		return fmt.Errorf("%w: the threads had not ended after %d steps, of which the last %d were fairly shared; "+
			"if they only need longer, raise Options.MaxSteps", ErrLivelock, 2*r.maxSteps, r.maxSteps)
	}
	return err
}

// giveUp is for a strategy or witness that finds the run is not the one that it expected.
func (r *runner) giveUp(err error) int {
	r.aborted = err
	return abort
}

// Panicked completes search.Driver.
func (*runner) Panicked(value any, stack []byte) error {
	return &uthread.PanicError{Thread: uthread.Self(), Value: value, Stack: stack}
}

// Choose decides a step.
func (r *runner) Choose(p *search.Point) int {
	r.steps++
	r.monitor.beat()
	for len(r.threads) < p.Threads {
		r.threads = append(r.threads, threadSteps{chosenAt: r.steps})
	}
	r.threads[p.Thread-1].made++
	if r.witness != nil {
		if err := r.witness.reach(r, p); err != nil {
			return r.giveUp(err)
		}
	}
	if len(p.Choices) == 0 || r.steps > 2*r.maxSteps {
		return abort
	}
	if r.watcher != nil {
		r.watcher.note(p)
	}
	if p.Kind == search.Choosing {
		value := r.chooseValue(p)
		if r.planner != nil {
			r.planner.note(r, p, 0, false)
		}
		return value
	}
	i, forced := r.fairTurn(p)
	if forced {
		r.overruled = r.overruled || len(p.Choices) > 1
	} else if i = r.strategy.pick(r, p); i == abort {
		return abort
	} else if i > 0 {
		r.noteTurn(turn{to: p.Choices[i].Thread}, p)
		if i >= p.Free {
			r.preemptions++
		}
	}
	r.threads[p.Choices[i].Thread-1].chosenAt = r.steps
	if r.planner != nil {
		r.planner.note(r, p, i, forced)
	}
	if r.witness != nil && r.witness.story != nil {
		r.witness.story.choose(r, p, i, forced)
	}
	return i
}

// noteTurn completes t, and adds it to the schedule.
func (r *runner) noteTurn(t turn, p *search.Point) {
	t.step, t.from, t.nth = r.steps, p.Thread, r.threads[p.Thread-1].made
	if r.witness != nil {
		t.check = r.witness.check()
	}
	r.turns = append(r.turns, t)
}

// fairTurn returns the choice that fairness demands, if it demands one.
func (r *runner) fairTurn(p *search.Point) (i int, forced bool) {
	late := r.steps > r.maxSteps
	if r.steps < r.sliceEnd || len(p.Choices) == 1 {
		return 0, late
	}
	since := r.sliceStart
	r.beginSlice()
	for j, c := range p.Choices {
		if at := r.threads[c.Thread-1].chosenAt; at <= since {
			i, forced, since = j, true, at-1
			r.favoured = c.Thread
		}
	}
	return i, forced || late
}

// beginSlice varies the length, or else slices could keep ending at the same place in a loop, with a lock held.
func (r *runner) beginSlice() {
	const short, long, parts, variation = 16, 1000, 50, 32
	length := short
	if r.steps < r.maxSteps {
		length = min(max(r.maxSteps/parts, long), r.maxSteps-r.steps)
	}
	r.sliceStart, r.sliceEnd = r.steps, r.steps+length+int(scramble(uint64(r.steps))%variation)
}

// scramble is the output function of the SplitMix64 generator.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// indexOf returns what a strategy must pick at p to make a turn, or -1 if it cannot be made there.
func (r *runner) indexOf(t turn, p *search.Point) int {
	if t.isValue != (p.Kind == search.Choosing) || t.isValue && t.to >= uint64(p.Values) {
		return -1
	} else if t.isValue {
		return int((t.to + uint64(p.Values) - uint64(r.usualValue(p))) % uint64(p.Values))
	}
	for i, c := range p.Choices {
		if c.Thread == t.to {
			return i
		}
	}
	return -1
}

// current returns the runner of the calling thread, or nil.
//
//go:norace
func current() *runner {
	if session := search.Current(); session != nil {
		return session.Driver().(*runner)
	}
	return nil
}
