// Package hunt is how weft test reaches the searches of package explore, which does not export so much.
package hunt

import "github.com/weft/weft/uthread/internal/engine/search"

// These are set as package explore is initialised.
var (
	// Open is for an ordinary goroutine, which must then make every call of the Hunt.
	Open func(Options) (Hunt, error)
	// Parse reads what Tell gave, as a user has pasted it, perhaps after a tag and a colon.
	Parse func(pasted string) (tag, schedule string, maxSteps int, err error)
)

// Options has a program, and some of explore.Options.
type Options struct {
	Program func()
	World   search.World
	// Enough is asked between the runs of Search and Shrink, which stop once it is true.
	Enough func() bool

	Seed                          uint64
	Runs, MaxSteps, Shard, Shards int
	Strategy                      uint8
}

// A Hunt makes runs of one program.
type Hunt interface {
	// Plain makes the run that takes every first choice.
	Plain() Run
	// Random makes the nth random run of a program of about so many steps.
	Random(n, steps int) Run
	// Search returns the first run that fails, if any does, and how many it made. covered says that there are no others to make.
	Search() (failed Run, runs int, covered bool)
	// Shrink returns a simpler run than the last, which has failed with err.
	Shrink(err error) Run
	// Tell makes as many of a Run's Turns as it can, but for the one with some number, from 1.
	Tell(turns string, omit int) Run
	// Replay makes the run that Tell did.
	Replay(schedule string) Run
	Close()
}

// A Run is what came of one.
type Run struct {
	Err      error
	Diverged bool // Err says that it was not the run that was expected
	Steps    int
	Turns    string
	NumTurns int

	Fingerprint     uint32 // from Plain
	Schedule, Story string // from Tell and Replay
}
