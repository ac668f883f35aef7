package testhost

import (
	"fmt"
	"math"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weft/weft/internal/settings"
	"github.com/weft/weft/uthread/internal/hunt"
)

// A supervisor has its workers examine a package's tests, all at once, and reports on them in order.
type supervisor struct {
	rounds   uint64 // for -count and -cpu
	watchdog *time.Timer
}

func newSupervisor() *supervisor {
	s := new(supervisor)
	s.watchdog = time.AfterFunc(math.MaxInt64, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("weft: TestMain or init timed out after %v", given.Timeout))
	})
	s.watch()
	return s
}

// watch does what go test would for a program that hangs outside its tests.
func (s *supervisor) watch() {
	if given.Timeout > 0 {
		s.watchdog.Reset(given.Timeout + grace)
	}
}

// A round is one pass over the tests.
type round struct {
	importPath  string
	seed        uint64
	procs, call int
	company     sync.RWMutex  // held for reading by each job that need not be alone
	turns       chan struct{} // has a value for each job under way
	abandoned   atomic.Bool
}

// A verdict is what came of one test.
type verdict struct {
	outcome    settings.Outcome
	remark     string
	transcript *transcript // nil if it is to be run as usual
	lastWord   string
	took       time.Duration
}

func (s *supervisor) replace(importPath string, call int, tests []testing.InternalTest, others []string) []testing.InternalTest {
	r := &round{importPath: importPath, call: call, seed: given.Seed + s.rounds, procs: runtime.GOMAXPROCS(0), turns: make(chan struct{}, given.Workers)}
	s.rounds++
	s.watchdog.Stop()
	if given.Replay != "" {
		tests, others = chosenByTag(tests), nil
	}
	for _, name := range others {
		note(settings.Entry{Package: importPath, Test: name, Outcome: settings.NotSearched, Remark: "it is an example or a fuzz test"})
	}

	// What runs as usual has the machine to itself, and is all that -timeout counts.
	var examining sync.WaitGroup
	settle := sync.OnceFunc(func() {
		examining.Wait()
		if link.limit(given.Timeout); flagValue("bench") == "" {
			s.watch()
		}
	})
	ids, stands := make([]testID, len(tests)), make([]testing.InternalTest, len(tests))
	verdicts := make([]chan verdict, len(tests))
	for i, test := range tests {
		ids[i], verdicts[i] = idOf(test), make(chan verdict, 1)
		stands[i] = testing.InternalTest{Name: test.Name, F: func(t *testing.T) {
			v := <-verdicts[i]
			note(settings.Entry{Package: importPath, Test: test.Name, Outcome: v.outcome, Remark: v.remark})
			if v.outcome == settings.Failed && failsFast() {
				r.abandoned.Store(true)
			}
			if v.transcript == nil || i == len(tests)-1 || r.abandoned.Load() {
				settle()
			}
			v.report(t, test.F)
		}}
	}
	examining.Go(func() {
		for i, id := range ids {
			r.turns <- struct{}{} // here, so that they start in order
			examining.Go(func() { verdicts[i] <- (&examination{round: r, test: id, earlier: ids[:i]}).conduct() })
		}
	})
	if len(tests) == 0 {
		settle()
	}
	return stands
}

func (v verdict) report(t *testing.T, body func(*testing.T)) {
	if v.transcript == nil {
		link.took(t, 0)
		fmt.Fprintln(t.Output(), "weft: not searched, and run once as usual:", v.remark)
		body(t)
		return
	}
	if link.took(t, v.took); v.outcome == settings.Failed {
		v.transcript.top.status = "FAIL"
	}
	v.transcript.top.play(t, v.lastWord)
}

// chosenByTag returns the tests that -replay is for.
func chosenByTag(tests []testing.InternalTest) (chosen []testing.InternalTest) {
	tag, _, _, _ := hunt.Parse(given.Replay) // the command has checked it
	for _, test := range tests {
		if tag == "" || tag == tagOf(idOf(test)) {
			chosen = append(chosen, test)
		}
	}
	return chosen
}
