package testhost

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/uthread/internal/hunt"
	"github.com/weft/weft/uthread/internal/world"
)

// A worker's search of one test.

// Reasons for not searching a test.
const (
	oldState  = "state left from the last run"
	stateLeft = "it fails when it is run again in the same process, because of " + oldState
	unsteady  = "it does not do the same each time under one schedule, because of " + oldState + " or of the world outside"
	helped    = "it needs goroutines left from the last run, which a search cannot keep"
	realClock = "it fails under every schedule but passes as usual, so it may depend on the real clock or date"
)

// mayBeDisturbance reports whether a reason would also fit a test whose files another worker has touched.
func mayBeDisturbance(reason string) bool {
	return strings.Contains(reason, oldState) || reason == realClock
}

// search first makes sure that the test can be run over and over.
func (w *worker) search(h hunt.Hunt) reply {
	first := w.record(h.Plain)
	if first.Err != nil {
		return w.failsAtOnce(first)
	}
	second := h.Plain()
	lazy := second.Fingerprint != first.Fingerprint
	if r := w.replyOf(second); second.Err != nil && w.world.Background {
		return reply{Refusal: helped}
	} else if r.Symptom == world.Race { // which initialising something has hidden
		r.Runs, r.Lazy = 2, true
		return r
	} else if r.Symptom != "" {
		return reply{Refusal: stateLeft}
	} else if r.Refusal != "" {
		return r
	} else if lazy && h.Plain().Fingerprint != second.Fingerprint {
		return reply{Refusal: unsteady}
	}

	w.counting, w.world.Long = true, first.Steps > w.Steps/10
	w.allow(forSearching(w.Budget))
	failed, runs, covered := h.Search()
	w.counting = false
	r := w.replyOf(failed)
	r.Runs, r.Length, r.Covered, r.Lazy = runs, first.Steps, covered && !lazy, lazy || w.world.Background
	if r.Symptom != "" {
		w.world.Shrinking = true
		w.allow(forShrinking)
		r.Turns, r.FirstPassed = slices.Compact([]string{h.Shrink(failed.Err).Turns, failed.Turns}), true
	}
	var remarks []string
	for remark, holds := range map[string]bool{
		"it is slow, so it had fewer schedules, unless -runs is given":                                  runs < w.Runs && !covered,
		"it is long, so some schedules were cut short, unless -steps is raised":                         w.world.CutShort,
		"it leaves a goroutine that a package-level variable or a finalizer may wake, which is no leak": w.world.Background,
		"a goroutine of its fails long after it has ended, which is not counted":                        w.world.Late,
		"its first run in a process differs from later ones, and had fewer schedules":                   lazy,
	} {
		if holds {
			remarks = append(remarks, remark)
		}
	}
	slices.Sort(remarks)
	r.Remark, r.CutShort = strings.Join(remarks, "; "), w.world.CutShort
	return r
}

// failsAtOnce is for the first run of all, which has no turns to shrink. If no schedule passes, the simulation may be to blame.
func (w *worker) failsAtOnce(first hunt.Run) reply {
	r := w.replyOf(first)
	if r.Refusal != "" {
		return r
	}
	w.runs.Add(1)
	r.Runs, r.Always = 1, r.Symptom == world.Livelock || r.Symptom == world.Deadlock
	r.Length, r.Advancing = first.Steps, w.world.Advancing()
	if strings.HasPrefix(r.Symptom, world.Fault) && !w.world.FailedAfterMain() { // which a run as usual would not wait for
		listed := world.Listed()
		if r.Always = !w.someSchedulePasses(); r.Always && listed {
			return reply{Refusal: world.ListsGoroutines}
		}
	}
	return r
}

// someSchedulePasses wants one that passes each time. A test that depends on the real clock, as on the times of files, may pass by luck.
func (w *worker) someSchedulePasses() bool {
	const tries, repeats = 200, 20
	w.Runs, w.Part, w.Parts = tries, 0, 1
	w.allow(forLuck)
	h := w.open(w.Test, contrary{w.world})
	defer h.Close()
	run, _, _ := h.Search()
	for n, start := 0, time.Now(); n < repeats && time.Since(start) < forLuck.time && errors.Is(run.Err, errPassed); n++ {
		run = h.Tell(run.Turns, 0)
	}
	return errors.Is(run.Err, errPassed)
}

// A contrary World makes a search look for a run that passes.
type contrary struct{ *world.World }

var errPassed = errors.New("the test passed")

func (c contrary) Judge(aborted bool) error {
	if c.World.Judge(aborted) == nil {
		return errPassed
	}
	return nil
}
