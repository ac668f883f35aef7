package explore

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/engine/search"
	"github.com/weft/weft/uthread/trace"
)

// A Failure is a run that went wrong, or else a search or replay that could not be made.
type Failure struct {
	// Schedule replays the run. It is empty if there is no run to replay.
	Schedule string
	// Err says what went wrong. It matches a *uthread.PanicError, uthread.ErrDeadlock or an error of this package.
	Err error
	// Preemptions is how many the run has.
	Preemptions int
	// Story tells the run step by step, with a timeline.
	Story string
	// Trace is that timeline, on which a step takes a microsecond. It is nil if there was no run.
	Trace *trace.Trace
}

var (
	// ErrAssertion matches a failed assertion on a testing.TB.
	ErrAssertion = errors.New("explore: assertion failed")
	// ErrLivelock matches a run that did not end. See Options.MaxSteps.
	ErrLivelock = errors.New("explore: livelock")
	// ErrDiverged matches the report of a program that does different things under the same schedule.
	ErrDiverged = errors.New("explore: the program diverged from the schedule")
	// ErrDamaged matches the report of a schedule that is mistyped, cut short or of an unknown version.
	ErrDamaged = errors.New("explore: damaged schedule")
	// ErrInvalid matches the report of bad options, a nil program, or a search started inside a thread.
	ErrInvalid = errors.New("explore: invalid search")
)

// String returns the error, the story and the schedule. For a nil Failure it says that there is none.
func (f *Failure) String() string {
	if f == nil {
		return "no failure"
	}
	text := fmt.Sprint(f.Err)
	if f.Story != "" {
		text += "\n\n" + f.Story
	}
	if f.Schedule != "" {
		text += "\nschedule: " + f.Schedule
	}
	return text
}

// diverged returns an ErrDiverged, with its usual causes.
func diverged(format string, args ...any) error {
	return fmt.Errorf("%w: %w\n  Either the program has changed, or it depends on more than the schedule: "+
		"map order, real time,\n  random numbers, goroutines, or state left by an earlier run", ErrDiverged, fmt.Errorf(format, args...))
}

// A fault is the failure of one thread. Unlike a PanicError's, its text has no addresses, so a replay repeats it.
type fault struct {
	*search.Fault
}

func (f fault) Error() string {
	where := ""
	if len(f.Sites) > 0 {
		where = " at " + filepath.Base(f.Sites[0])
	}
	if p := (*uthread.PanicError)(nil); errors.As(f.Err, &p) {
		return fmt.Sprintf("explore: %v panicked%s: %v", p.Thread, where, p.Value)
	}
	return fmt.Sprintf("%v in thread %d%s: %v", ErrAssertion, f.Thread, where, f.Err)
}

func (f fault) Is(target error) bool {
	return target == ErrAssertion && !errors.As(f.Err, new(*uthread.PanicError))
}

// symptom is equal for two failures that seem to be the same bug, and empty for no failure.
func symptom(err error) string {
	var f fault
	var found *search.Finding
	switch {
	case err == nil:
		return ""
	case errors.As(err, &found):
		return found.Symptom
	case errors.As(err, &f):
		return "fault at " + strings.Join(f.Sites[:min(len(f.Sites), 1)], "")
	}
	for _, kind := range [...]error{uthread.ErrDeadlock, ErrLivelock, ErrAssertion, ErrDiverged} {
		if errors.Is(err, kind) {
			return kind.Error()
		}
	}
	return err.Error()
}
