package gort

import (
	"runtime"

	"github.com/weft/weft/internal/race"
)

// The race detector finds its context for the running code in g.racectx. This file keeps that field right.

// raceErr is settled before main, because the annotations are also used by goroutines that never call Bind.
var raceErr = initRace()

func initRace() error {
	if !race.Enabled {
		return nil
	}
	if err := CheckVersion(runtime.Version()); err != nil {
		return err
	}
	if err := layoutOnce(); err != nil {
		return err
	}
	return race.Init(gRace)
}

func checkRaceDetector() error { return raceErr }

// SetRace makes the stack in c run under r.
//
//go:norace
func (c *Context) SetRace(r race.Context) {
	if race.Enabled {
		c.race = r.Address()
	}
}

// onSystemStack runs fn on the OS thread's own stack, where no collection can start or end.
//
//go:norace
func onSystemStack(fn func()) {
	if race.Enabled {
		onSystemStackHidden(fn)
	} else {
		systemstack(fn)
	}
}

// onSystemStackHidden lends the caller's race context to the system stack's g, which has none.
//
//go:norace
func onSystemStackHidden(fn func()) {
	race.Hide()
	procPin()
	g0 := load(currentM() + off.mG0)
	old := load(g0 + gRace)
	store(g0+gRace, load(getg()+gRace))
	systemstack(fn)
	store(g0+gRace, old)
	procUnpin()
	race.Show()
}
