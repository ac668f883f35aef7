package testhost

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/settings"
	"github.com/weft/weft/uthread/internal/hunt"
	"github.com/weft/weft/uthread/internal/world"
)

// The checks that a failure must pass before it is believed.

// How long a test is given as usual: to show that it is long and not livelocked, and that only the simulation makes it fail.
const livelockPatience, faultPatience = 20 * time.Second, 5 * time.Second

// establish believes a failure only if the simulation is not to blame, and if it comes again in new processes.
func (e *examination) establish(found answer) verdict {
	if e.isDueToHaste(found) {
		if e.lengthen() {
			return e.search()
		}
		return notSearched(world.KeepsBusy)
	}
	if strings.HasPrefix(found.Symptom, world.Fault) {
		e.beAlone()
	}
	if found.Always {
		if v, excused := e.excuse(found); excused {
			return v
		}
	}
	for _, turns := range found.Turns {
		for _, warm := range slices.Compact([]bool{found.Lazy, false}) {
			told := e.ask(job{Task: telling, Schedule: turns, Warm: warm}, 0)
			if told.Symptom != found.Symptom {
				continue
			} else if found.FirstPassed && told.NumTurns == 0 {
				return notSearched(unsteady)
			}
			if again := e.follow(told.Schedule); again.Symptom == found.Symptom {
				again.Story = fmt.Sprintf("Found by schedule %d. %s", found.Runs, again.Story)
				return e.failure(again)
			}
		}
	}
	headline, _, _ := strings.Cut(found.Text, "\n")
	return notSearched("a schedule failed (" + headline + "), but not again in a new process, so it depends on " + oldState + " or on the world outside")
}

// isDueToHaste reports whether a timer fired for loops that seemed to wait for it, but which end by themselves if they have more steps.
func (e *examination) isDueToHaste(found answer) bool {
	if !found.Early || found.Symptom == world.Livelock {
		return false
	}
	patient := e.ask(job{Task: telling, Schedule: found.Turns[0], Warm: found.Lazy, Steps: min(moreSteps*e.steps, settings.MostSteps)}, 0)
	return !patient.Early && patient.Symptom != found.Symptom
}

// excuse runs as usual a test whose first run has failed, if no other schedule was seen to pass.
func (e *examination) excuse(found answer) (v verdict, excused bool) {
	if found.Symptom == world.Livelock {
		patience := livelockPatience
		if given.Timeout > 0 {
			patience = min(patience, given.Timeout)
		}
		if e.steps == given.Steps && !found.Advancing && e.ask(job{Task: asUsual}, patience).overran {
			return v, false
		} else if e.lengthen() {
			return e.search(), true
		}
		return notSearched(fmt.Sprintf("it takes more than %d steps; raise -steps to search it", 2*e.steps)), true
	}
	if found.Symptom == world.Deadlock { // which as usual would only show by taking a long time
		if len(e.earlier) == 0 || !passes(e.ask(job{Task: telling, Schedule: found.Turns[0], Earlier: e.earlier}, 0)) {
			return v, false
		}
	} else if alone := e.ask(job{Task: asUsual}, faultPatience); passes(alone) {
		return notSearched(realClock), !e.passesAfresh(found)
	} else if alone.overran || len(e.earlier) == 0 {
		return v, false
	}
	after := e.ask(job{Task: asUsual, Earlier: e.earlier}, faultPatience)
	v = notSearched("it needs the state that earlier tests leave")
	v.transcript, v.lastWord = after.transcript, "weft: not searched, and run once as usual: "+v.remark
	return v, passes(after)
}

// passesAfresh looks in new processes for a schedule that passes each time, since the failed run may have spoilt those that came after it.
func (e *examination) passesAfresh(found answer) bool {
	const tries, repeats = 10, 8
	for n := range tries {
		passed := 0
		for passed < repeats && passes(e.ask(job{Task: sampling, Seed: e.seed, Sample: n, Length: found.Length}, 0)) {
			passed++
		}
		if passed == repeats {
			return true
		}
	}
	return false
}

func passes(a answer) bool { return a.Symptom == "" && a.Refusal == "" }

// follow replays a schedule in a new process. That of a test which initialises something on first use needs a run before it, for its steps or
// for its race. A test whose steps depend on addresses never quite repeats a run, but may well fail again.
func (e *examination) follow(schedule string) answer {
	cold := e.ask(job{Task: replaying, Schedule: schedule}, 0)
	if !cold.Diverged && (cold.Symptom != "" || !race.Enabled) {
		return cold
	} else if warm := e.ask(job{Task: replaying, Schedule: schedule, Warm: true}, 0); !warm.Diverged && (cold.Diverged || warm.Symptom == world.Race) {
		return warm
	} else if !cold.Diverged {
		return cold
	} else if loose := e.ask(job{Task: telling, Schedule: schedule}, 0); loose.Symptom != "" {
		loose.Schedule, loose.Story = schedule, loose.Story+"\nThe steps are not quite those that were recorded: the test varies from run to run, or has changed.\n"
		return loose
	}
	return cold
}

func (e *examination) replay() verdict {
	_, schedule, steps, _ := hunt.Parse(given.Replay) // the command has checked it
	e.steps = steps
	a := e.follow(schedule)
	note(settings.Entry{Package: e.importPath, Test: e.test.Name, Runs: 1})
	switch {
	case a.Symptom != "":
		return e.failure(a)
	case a.Diverged:
		return verdict{outcome: settings.Failed, transcript: newTranscript(e.test.Name),
			lastWord: "weft: " + a.Text + "\nEither the code has changed, or the schedule is for another test or other flags."}
	case a.Refusal != "":
		return verdict{outcome: settings.Failed, transcript: a.transcript, lastWord: "weft: the schedule cannot be replayed: " + a.Refusal}
	}
	return verdict{outcome: settings.Passed, transcript: a.transcript, lastWord: "weft: the schedule was replayed, and passed"}
}

func (e *examination) failure(a answer) verdict {
	return verdict{outcome: settings.Failed, transcript: a.transcript,
		lastWord: fmt.Sprintf("weft: %s\n\n%s\nTo replay it:\n    %s", strings.TrimSpace(a.Text), a.Story, e.replayCommand(a))}
}
