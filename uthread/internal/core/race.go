package core

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
)

// What the core tells the race detector. Without -race none of it costs anything.
//
// Scheduler code is hidden from the detector, by EnterScheduler or Hidden. Otherwise its locks would order each thread after the one that ran before
// it, and no race between threads would ever be found. In their place the core declares the orders that it promises:
//
//	this happens                  before this
//	Go                            the new thread
//	the end of a thread           the return of Join, and of Stop
//	Unpark                        the return of Park
//	a masked section, on one CPU  the next one
//	Start                         a call of Config.Warn

// Hidden calls fn hidden, without masking. It is for a glance at the scheduler's state, for code that is masked already,
// and for the scheduler's own goroutines.
func Hidden(fn func()) {
	race.Hide()
	fn()
	race.Show()
}

// reuseStacks is false under -race, where what an ended thread did on a stack would seem to race with the next one.
const reuseStacks = !race.Enabled

// Each thread has a race context of its own, from when it is started to its burial.

func (t *Thread) startRaceContext() {
	if race.Enabled {
		t.OwnExtra().race = race.Start(t.Func)
	}
}

func (t *TCB) useRaceContext() {
	if race.Enabled {
		t.SetRace(t.Thread.extra.race)
	}
}

func (t *Thread) endRaceContext() { t.Extra().race.End(unsafe.Pointer(&t.Runtime.raceKeys.end)) }

// An order is declared by a release, and a later acquire, of one address. A thread lends two of its fields for that.

type raceKeys struct{ launch, end, guard uint64 }

func (t *TCB) releaseEnd() {
	if race.Enabled {
		race.Release(unsafe.Pointer(&t.Thread.Func))
		t.releaseGuard()
	}
}

// AcquireEnd orders all that t did before what the caller does next. t is Dead.
func (t *Thread) AcquireEnd() { race.Acquire(unsafe.Pointer(&t.Func)) }

func (t *Thread) releaseUnpark() { race.Release(unsafe.Pointer(&t.engineData)) }
func (t *Thread) acquireUnpark() { race.Acquire(unsafe.Pointer(&t.engineData)) }

func (r *Runtime) releaseEnd() { race.Release(unsafe.Pointer(&r.raceKeys.end)) }
func (r *Runtime) acquireEnd() { race.Acquire(unsafe.Pointer(&r.raceKeys.end)) }

func (r *Runtime) releaseLaunch() { race.Release(unsafe.Pointer(&r.raceKeys.launch)) }

// goAfterLaunch starts a goroutine that is not hidden, for code of the program's.
func (r *Runtime) goAfterLaunch(fn func()) {
	race.Go(func() {
		race.Acquire(unsafe.Pointer(&r.raceKeys.launch))
		fn()
	})
}

// orderMaskedSections gives k the address that timer.Mask acquires and Restore releases.
func (k *Carrier) orderMaskedSections() { k.line.GuardKey = unsafe.Pointer(&k.rt.raceKeys.guard) }

//go:norace
func (t *TCB) releaseGuard() { race.Release(t.Line.GuardKey) }

//go:norace
func (t *TCB) acquireGuard() { race.Acquire(t.Line.GuardKey) }

// switchOrdered is the switch under -race. It declares that a masked section is open to others while its thread is away.
func (t *TCB) switchOrdered(next *gort.Context) {
	key := t.Line.GuardKey
	if !t.MaskedByProgram() {
		key = nil
	}
	race.Release(key)
	gort.Switch(&t.Context, next)
	race.Acquire(key)
}
