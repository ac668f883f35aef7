package gort

import (
	"runtime"
	"unsafe"
)

// Habits are the settings that a program makes for one goroutine, and that the runtime keeps in its g. Nearly always
// they are zero, so the switch does not carry them. Whoever leaves a stack with any takes them off the g first,
// and puts them on whichever g it comes back to. docs/upgrading.md accounts for the other fields of g and m.
type Habits struct {
	inherited    inheritedHabits
	panicOnFault bool  // debug.SetPanicOnFault
	raceIgnore   int8  // runtime.RaceDisable
	secret       int32 // secret.Do
}

// inheritedHabits are those that a go statement passes on.
type inheritedHabits struct {
	fipsBypass      bool // fips140.WithoutEnforcement
	dataIndependent bool // subtle.WithDataIndependentTiming
}

// gHabits is a g, as far as its habits. bindLayout confirms the offsets.
type gHabits struct {
	_            [GPanicOnFault]byte
	panicOnFault bool
	_            [gRaceIgnore - GPanicOnFault - 1]byte
	raceIgnore   int8
	_            [GInherited - gRaceIgnore - 1]byte
	inherited    inheritedHabits
	_            [GSecret - GInherited - 2]byte
	secret       int32
}

// habitsOf is valid for any g, as those are never freed.
//
//go:norace
//go:nocheckptr
func habitsOf(g uintptr) *gHabits { return (*gHabits)(pointer(g)) }

// TakeHabits clears the habits of the caller's g, and returns them. Like the rest, it needs a tick.Section.
//
//go:norace
func TakeHabits() Habits { return swapHabits(Habits{}) }

// Restore makes h the habits of the caller's g.
//
//go:norace
func (h Habits) Restore() { swapHabits(h) }

//go:norace
func swapHabits(h Habits) Habits {
	g := habitsOf(getg())
	old := Habits{g.inherited, g.panicOnFault, g.raceIgnore, g.secret}
	g.inherited, g.panicOnFault, g.raceIgnore, g.secret = h.inherited, h.panicOnFault, h.raceIgnore, h.secret
	if old.inherited.dataIndependent != h.inherited.dataIndependent {
		runtime.Gosched() // the Go scheduler sets the processor's mode from g whenever it runs one
	}
	return old
}

// CoroutineHabits returns the habits that a new coroutine starts with: those that a goroutine would inherit and, as
// for a called function, the caller's debug.SetPanicOnFault.
//
//go:norace
func CoroutineHabits() Habits {
	g := habitsOf(getg())
	return Habits{inherited: g.inherited, panicOnFault: g.panicOnFault}
}

// A Heritage is what a new thread takes over from its creator, as a goroutine would.
type Heritage struct {
	labels unsafe.Pointer // of the profiler
	habits inheritedHabits
}

// labelsOf returns the place of a g's profiler labels. It too is valid for any g.
//
//go:norace
//go:nocheckptr
func labelsOf(g uintptr) *unsafe.Pointer { return (*unsafe.Pointer)(pointer(g + gLabels)) }

// OwnHeritage returns what the caller passes on.
//
//go:norace
func OwnHeritage() Heritage { return Heritage{*labelsOf(getg()), habitsOf(getg()).inherited} }

// HasHeritage tells quickly whether the thread that runs on gr has anything to pass on.
func (gr *Goroutine) HasHeritage() bool {
	return load(gr.g+gLabels)|uintptr(gr.plain.g.inherited&inheritedBytes) != 0
}

// Inherit gives h to the caller, and takes away any other habits.
//
//go:norace
func (h Heritage) Inherit() {
	*labelsOf(getg()) = h.labels
	Habits{inherited: h.habits}.Restore()
}
