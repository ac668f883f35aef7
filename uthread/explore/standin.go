package explore

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
)

// errTestFailed is the failure of a run during which the real test failed.
var errTestFailed = fmt.Errorf("%w: the test itself failed during this run, by an assertion on it or by a data race; see its log", ErrAssertion)

// A standIn is the testing.TB of a program under Check. What it does not override goes to the real test.
type standIn struct {
	testing.TB
	failedBefore bool

	mu       sync.Mutex // guards the rest, which is of the present run
	failed   bool
	stray    error // the first failure that did not come from a thread
	cleanups []func()
}

func newStandIn(t testing.TB) *standIn { return &standIn{TB: t, failedBefore: t.Failed()} }

func (t *standIn) subject(program func(testing.TB)) subject {
	if program == nil {
		return subject{}
	}
	return subject{program: func() { program(t) }, after: t.endRun}
}

func (t *standIn) endRun() error {
	for cleanup := t.lastCleanup(); cleanup != nil; cleanup = t.lastCleanup() {
		var wg sync.WaitGroup
		wg.Go(cleanup) // it may call FailNow
		wg.Wait()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	err := t.stray
	t.failed, t.stray = false, nil
	if !t.failedBefore && t.TB.Failed() {
		return errTestFailed
	}
	return err
}

func (t *standIn) lastCleanup() (cleanup func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if last := len(t.cleanups) - 1; last >= 0 {
		cleanup, t.cleanups = t.cleanups[last], t.cleanups[:last]
	}
	return cleanup
}

func (t *standIn) Cleanup(cleanup func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if cleanup != nil {
		t.cleanups = append(t.cleanups, cleanup)
	}
}

func (t *standIn) Failed() bool {
	race.Hide() // the lock must not order the threads that ask
	defer race.Show()
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failed
}

func (t *standIn) fail(message string) {
	err := errors.New(strings.TrimRight(message, "\n"))
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failed = true
	if r := current(); r != nil {
		r.session.Fail(err)
	} else if t.stray == nil {
		t.stray = fmt.Errorf("%w outside the threads: %w", ErrAssertion, err)
	}
}

func (t *standIn) fatal(message string) {
	t.fail(message)
	runtime.Goexit()
}

func (*standIn) Helper()                             {}
func (t *standIn) Fail()                             { t.fail("Fail was called") }
func (t *standIn) Error(args ...any)                 { t.fail(fmt.Sprintln(args...)) }
func (t *standIn) Errorf(format string, args ...any) { t.fail(fmt.Sprintf(format, args...)) }
func (t *standIn) FailNow()                          { t.fatal("FailNow was called") }
func (t *standIn) Fatal(args ...any)                 { t.fatal(fmt.Sprintln(args...)) }
func (t *standIn) Fatalf(format string, args ...any) { t.fatal(fmt.Sprintf(format, args...)) }
func (*standIn) Log(args ...any)                     { log(fmt.Sprintln(args...)) }
func (*standIn) Logf(format string, args ...any)     { log(fmt.Sprintf(format, args...)) }

// log adds to the story, if one is being told. Its callers format in every run, since a String method may make steps.
func log(message string) {
	if r := current(); r != nil && r.witnessed() {
		defer tick.Enter().Leave()
		if s := r.witness.story; s != nil {
			s.remark(r.steps, "logs "+strconv.Quote(strings.TrimRight(message, "\n")))
		}
	}
}
