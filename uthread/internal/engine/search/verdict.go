package search

import (
	"errors"
	"runtime"
	"strconv"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/inspect"
)

// A Fault is the failure of one thread.
type Fault struct {
	Thread uint64
	Err    error    // from Driver.Panicked, ErrTestEnded or the argument of Fail
	Sites  []string // the program's files and lines on the thread's stack, innermost first
}

func (f *Fault) Error() string { return f.Err.Error() }
func (f *Fault) Unwrap() error { return f.Err }

var (
	// ErrAborted is returned by Run when Choose has aborted.
	ErrAborted = errors.New("aborted")
	// ErrOutside is returned by Run when something other than the program's threads has woken or started one.
	ErrOutside = errors.New("a goroutine, a real timer or another runtime woke or started a thread")
	// ErrTestEnded is the Fault of a thread that ends in package testing.
	ErrTestEnded = errors.New("it called FailNow or SkipNow on a test; see that test's log")
)

// Fail gives the calling thread a Fault, and ends the run before its next Point.
func (s *Session) Fail(err error) {
	defer tick.Enter().Leave()
	if s.err != nil {
		return
	}
	fault := &Fault{Thread: s.running().ID, Err: err}
	for _, f := range ProgramFrames(Callers()) {
		fault.Sites = append(fault.Sites, f.File+":"+strconv.Itoa(f.Line))
	}
	s.err = fault
}

func endsTest(f runtime.Frame) bool {
	return f.Function == "testing.(*common).FailNow" || f.Function == "testing.(*common).SkipNow"
}

// verdict says how a run has ended.
func (s *Session) verdict() error {
	if s.World != nil {
		return s.World.Judge(s.err != nil)
	}
	if s.err == nil && !s.finished() { // no context was done when the last thread blocked
		s.contexts.Poll(func(*core.Thread) { s.outside.Store(true) })
	}
	switch failures := s.rt.Failures(); {
	case s.err != nil && !errors.Is(s.err, ErrAborted):
		return s.err
	case s.outside.Load():
		return ErrOutside
	case len(failures) > 0: // of an executor's jobs, since runBody catches the rest
		return &Fault{Thread: failures[0].Thread, Err: failures[0].Err}
	case s.finished():
		return nil
	}
	for _, t := range s.callers {
		if last := s.callers[len(s.callers)-1]; t != last && (t.State() != core.Blocked || t.TCB.Timer != 0) && s.err == nil {
			return errors.New("uthread: " + t.Label() + " cannot go on until " + last.Label() + " returns from a callback from C, " +
				"and that one waits: in a search all threads share one C stack")
		}
	}
	cycle := inspect.FindCycle(s.rt)
	if cycle == nil && s.err != nil { // with a cycle, the threads that kept going are beside the point
		return s.err
	}
	err := inspect.Deadlock(s.rt, cycle)
	if cycle == nil && s.contexts.Any() {
		err = core.Wrap("", err, "\n  (a context's deadline is in real time, and a search does not wait for it)")
	}
	return err
}
