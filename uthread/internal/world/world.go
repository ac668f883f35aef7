// Package world puts unmodified Go under the search engine. It only works in a test that weft test has built, where an overlay on package
// runtime calls it; link.go has the contract.
//
// world.go has a run, clock.go its time, threads.go the hooks, steps.go which operations are steps, and judge.go how a run has ended.
package world

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/uthread/internal/engine/search"
)

//go:linkname link runtime.weft
var link weftLink

// Options set up a World.
type Options struct {
	MaxSteps int  // as the driver has it
	Timeouts bool // a timer may fire while a goroutine could run
	Leaks    bool // a goroutine that is left blocked is a failure
}

// A World runs one function many times. A process may use one at a time. Its fields are scheduler state, hidden from the race detector.
type World struct {
	Options
	// Main is what each run calls, in thread 2.
	Main func()
	// Parallel says that under go test others would run beside it.
	Parallel bool
	// Shrinking says that a failure is known already, so that some slow checks of its like can be left out.
	Shrinking bool
	// Long says that a run which does not end may only need more steps, and so passes. CutShort is set once one has.
	Long, CutShort bool
	// Background is set once a run has left a goroutine waiting on something that outlives the run.
	Background bool
	// Late is set once a goroutine has failed too long after its test for that to count.
	Late bool

	guests *search.Guests
	beats  atomic.Uint64
	frames map[uintptr][]frame // by return address

	run
}

// run is what starts afresh each time.
type run struct {
	threads    []thread // by number, from 1
	alive      int      // but for thread 1
	kept       []kept
	ranks      map[uintptr]int // of the keys of maps, by hash
	inserts    int
	races      int // reported before it began
	finding    *search.Finding
	unwinds    bool  // the finding was made during a panic or a Goexit
	stopped    bool  // by a crash
	excused    bool  // by a failure too long after Main
	returned   int   // the Point at which Main did, or 0
	returnedAt int64 // the time then
	overtime   int   // how often the clock has moved since

	turnover int // the last Point at which a thread began or ended
	clock
}

type thread struct {
	entry  uintptr
	name   string
	reason uint8 // for its last wait
	since  int   // the Point at which that began
	parent uint64
}

// kept is an object that has had a step. It is kept so that no other takes its address.
type kept struct {
	object    unsafe.Pointer
	operation string
}

// Links reports whether the program has a function whose name has some prefix.
func Links(prefix string) bool { return link.links(prefix) }

// AskedForProcs reports whether any run has called runtime.GOMAXPROCS.
func AskedForProcs() bool { return link.askedForProcs }

// Beats grows as long as runs make steps. Any goroutine may call it.
func (w *World) Beats() uint64 { return w.beats.Load() }

// Advancing reports whether goroutines were still beginning or ending late in the last run.
func (w *World) Advancing() bool { return w.turnover > w.MaxSteps*3/2 }

// FailedAfterMain reports whether the last run's finding came once Main had returned.
func (w *World) FailedAfterMain() bool {
	return w.finding != nil && w.returned != 0 && w.finding.Points > w.returned
}

// Attach is a part of search.World.
func (w *World) Attach(g *search.Guests) {
	w.guests, w.frames = g, map[uintptr][]frame{}
	link.weftHooks = weftHooks{spawn: w.spawn, started: g.Started, step: w.step, choose: w.choose, yield: w.yield, block: w.block, wake: w.wake,
		crash: w.crash, inserted: w.inserted, arrange: w.arrange}
}

// seeds is how many a run may have.
const seeds = 1 << 16

// Program is thread 1.
func (w *World) Program() {
	race.Hide()
	w.run = run{threads: append(w.threads[:0], thread{}), kept: w.kept, ranks: map[uintptr]int{}, races: race.Errors()}
	link.refusal, link.lister, link.failed = "", 0, false
	race.Show()
	link.begin(uint64(w.guests.Pick("seed", seeds)), w.main)
	for {
		w.guests.Block("timers")
		w.moveClock()
		link.fire()
	}
}

//go:norace
func (w *World) main() {
	defer w.noteReturn()
	w.Main()
}

//go:norace
func (w *World) noteReturn() { w.returned, w.returnedAt = w.guests.Points(), link.now }

const (
	// mostOvertime is how often the clock moves for the goroutines that outlive Main.
	mostOvertime = 500
	// soon is how long after Main a failure still counts.
	soon = int64(10 * time.Millisecond)
)

// Over is a part of search.World.
func (w *World) Over(thread uint64) bool {
	w.beats.Add(1)
	if race.Enabled && race.Errors() > w.races && w.finding == nil {
		w.blame(thread, &search.Finding{Symptom: Race, Deed: "makes a racing access",
			Text: "a data race; the detector's report describes it, with goroutine numbers of its own"})
	}
	if w.stopped {
		return true
	}
	if w.returned == 0 {
		return false
	} else if next := link.nextTimer(); w.alive == 0 && (next == 0 || next-w.returnedAt > soon) {
		return true
	}
	points := w.guests.Points()
	return w.overtime > mostOvertime || points-w.returned > w.MaxSteps/2 || points >= 2*w.MaxSteps
}
