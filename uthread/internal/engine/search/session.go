package search

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/inspect"
	"github.com/weft/weft/uthread/internal/timers"
)

// A Driver decides what a Session does.
type Driver interface {
	// Choose returns an index into the Point's Choices, or one of its Values, or a negative number to abort the run. It is scheduler code, hidden
	// from the race detector, and must not panic, keep the Point or call into uthread or sync2.
	Choose(*Point) int
	// Panicked returns the error for a panic of the calling thread.
	Panicked(value any, stack []byte) error
}

// A Config sets up a Session.
type Config struct {
	// Parallel simulates more than one CPU, so that a mask excludes nobody.
	Parallel bool
	// World is nil unless the program is unmodified Go.
	World World
}

// A Session runs one program many times. It is the core.Engine of a runtime of its own.
type Session struct {
	timers.Heap
	Config
	driver  Driver
	rt      *core.Runtime
	carrier *core.Borrowed
	body    func()            // runBody, bound once
	sites   map[uint64]string // by a hash of the stack

	// Of the present run.
	clock      int64
	turns      uint64   // choices made
	timedAt    uint64   // the last turn that went to a timeout
	changes    uint64   // of Cells
	threads    []record // by ID, from 1
	point      Point
	costly     []Choice     // room to sort the choices in
	chosen     *core.Thread // by a thread that then came home; nil if the run is over
	err        error        // what ends the run early
	outside    atomic.Bool  // see ErrOutside
	dropping   atomic.Bool  // cleanUp is under way, so a wake-up from no thread is its own doing
	contexts   timers.Contexts
	callers    []*core.Thread // the thread that each open callback from C belongs to, outermost first
	calledBack bool           // there has been one
	floor      int            // the callbacks that the search itself is inside
	touched    []any          // what the run has operated on
}

// observer completes a Driver as a core.Observer. A search is never traced, and has no monitor.
type observer struct {
	Driver
	inspect.Detector
}

func (observer) Trace(core.Event) {}
func (observer) Note(core.Note)   {}
func (observer) Warn(err error)   { fmt.Fprintln(os.Stderr, "warning:", err) }

// Open makes the calling goroutine the carrier of a new session. Only that goroutine may call Run or Close.
func Open(driver Driver, cfg Config) (*Session, error) {
	if tick.Current() != nil {
		return nil, errors.New("a search must be started on an ordinary goroutine, not in a thread or coroutine")
	}
	s := &Session{Config: cfg, driver: driver, clock: core.VirtualEpoch, sites: map[uint64]string{}}
	s.body = s.runBody
	var engine core.Engine = s
	if cfg.World != nil {
		guests := &Guests{Session: s}
		cfg.World.Attach(guests)
		engine = guests
	}
	r, err := core.New(core.Config{CPUs: 1}, engine, observer{Driver: driver})
	if err != nil {
		return nil, err
	}
	s.carrier = r.Borrow()
	countSearches(1)
	return s, nil
}

// Close frees the session.
func (s *Session) Close() {
	countSearches(-1)
	s.carrier.Return()
}

// countSearches is hidden because every Step loads the count, and so would be ordered after the search.
func countSearches(n int32) { core.Hidden(func() { wait.Searches.Add(n) }) }

// Current returns the session that runs the calling thread, or nil.
//
//go:norace
func Current() (s *Session) {
	if t := core.Current(); t != nil {
		s, _ = t.Runtime.Engine.(*Session)
	}
	return s
}

// Driver returns the one that Open was given.
func (s *Session) Driver() Driver { return s.driver }

// Run runs program as thread 1, "main", until every thread but the daemons has ended, asking the driver at every Point.
// It returns nil, a *Fault, a deadlock report, ErrAborted or ErrOutside. No thread, timer or waiter is left afterwards, and
// the locks of dropped threads are free.
func (s *Session) Run(program func()) (err error) {
	main := s.rt.NewThread(program)
	main.OwnExtra().Name = "main"
	s.carrier.RunProgram(main, func() {
		s.floor = gort.Callbacks()
		for next := main; next != nil; {
			next.SetState(core.Running)
			if t := next.TCB; t != nil && s.calledBack && !slices.Contains(s.callers, next) {
				t.RebaseCoroutines()
			}
			why := s.carrier.Run(next)
			if s.finished() {
				break
			}
			next = s.rt.Engine.Reschedule(&s.carrier.Carrier, next, why)
		}
		err = s.verdict()
		s.cleanUp(err != nil)
	})
	return err
}

// finished reports whether the runtime waits for nothing more, but its own Close.
func (s *Session) finished() bool { return s.rt.Live() == 1 }

// runBody stands in for the function of every thread, so that a failure ends the run at once.
func (s *Session) runBody() {
	var fn func()
	core.Hidden(func() { fn = s.running().fn })
	returned := false
	defer func() {
		if returned {
			return
		}
		if value := recover(); value != nil {
			s.Fail(s.driver.Panicked(value, core.PanicStack()))
		} else if slices.ContainsFunc(Frames(Callers()), endsTest) {
			s.Fail(ErrTestEnded)
		}
	}()
	fn()
	returned = true
}

// running returns the record of the calling thread.
func (s *Session) running() *record { return &s.threads[core.Current().Thread.ID-1] }

// Name returns the name of a thread of the present run, or "". It is for Choose.
func (s *Session) Name(thread uint64) string { return s.threads[thread-1].Extra().Name }

// Stack returns Go's traceback of whatever the session is running now. Any goroutine may call it.
func (s *Session) Stack() string { return s.carrier.Stack() }

// Site returns the program's file and line at the present Point, or "". It is slow, and for Choose.
func (s *Session) Site() string {
	var pcs []uintptr
	if tick.Current() != nil {
		pcs = Callers()
	} else if t := s.threads[s.point.Thread-1].TCB; t != nil {
		pcs = t.Callers(core.MaxFrames)
	}
	var hash uint64
	for _, pc := range pcs {
		hash = (hash ^ hash>>32 ^ uint64(pc)) * 0x9e3779b97f4a7c15
	}
	site, known := s.sites[hash]
	if !known {
		site = wait.Site(pcs)
		s.sites[hash] = site
	}
	return site
}
