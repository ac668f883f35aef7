package testhost

import (
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
)

// What a supervisor and a worker say to each other.

// A job is all that one worker does.
type job struct {
	Task         task
	Test         testID
	Call         int // of M.Run
	Procs, Steps int

	// For searching.
	Seed              uint64
	Runs, Part, Parts int
	Budget            time.Duration // 0 is no limit

	Schedule string   // for replaying; for telling, only its turns
	Omit     int      // a turn to leave out, from 1
	Sample   int      // which random run, for sampling
	Length   int      // of the test, in steps, for sampling
	Warm     bool     // one plain run comes first
	Earlier  []testID // tests to run once each, first
}

// A testID is more than a name, since a package and its external tests may each have a test of one name.
type testID struct {
	Name     string
	External bool
}

func idOf(test testing.InternalTest) testID {
	function := runtime.FuncForPC(reflect.ValueOf(test.F).Pointer()).Name()
	return testID{test.Name, strings.HasSuffix(function, "_test."+test.Name)}
}

type task string

const (
	searching task = "search"
	sampling  task = "sample" // one random run, the first in its process
	telling   task = "tell"
	replaying task = "replay"
	asUsual   task = "run as usual"
)

// A reply is what came of a job.
type reply struct {
	Refusal  string // why the test cannot be searched
	Remark   string
	Runs     int
	CutShort bool // some runs did not end
	Covered  bool // there are no more schedules to try
	Length   int  // of its first run
	Lazy     bool // the test's first run differs from later ones

	// Of a failure.
	Symptom     string
	Text, Story string
	Schedule    string
	Diverged    bool
	Procs       bool     // it depends on GOMAXPROCS
	Turns       []string // shrunk, and as they were found
	NumTurns    int
	FirstPassed bool // the run with no turns did
	Always      bool // the first run had it, and no other was seen to pass
	Early       bool // a timer fired while goroutines could run
	Advancing   bool // it did not end, but seemed to be getting somewhere
}

// A message tells the supervisor what a worker is doing.
type message struct {
	Kind       kind
	Test, Text string `json:",omitempty"`
	Runs       int    `json:",omitempty"`
	Reply      *reply `json:",omitempty"`
}

type kind string

const (
	alive   kind = "alive" // with how many runs there have been since the last
	replied kind = "reply"
	// Between these two is the run whose output is shown.
	recording kind = "record"
	recorded  kind = "recorded"
	// What a test does in that run.
	began  kind = "began"
	logged kind = "logged"
	tagged kind = "tagged"
	ended  kind = "ended"
)
