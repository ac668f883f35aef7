package core

import "github.com/weft/weft/internal/gort"

// A guest is a thread that stands in for a goroutine, in a program that cmd/weft has built; see package host. Nothing recovers its
// panic, and nobody joins it.
//
// A runtime that the program has started does not wait for its guests, any more than it would for goroutines. Nor may it drop them.
// So when they are all that is left it counts as Done, and lingers until they end.

// lingerer is what such a guest adds to Runtime.live.
const lingerer = 1 << 36

// OnLaunch is told of each runtime before it starts. It is nil, or is set as package host is initialised.
var OnLaunch func(*Runtime)

// NewGuest is NewThread for a guest, which must then be started. If it is to linger, the caller is a thread of r.
func (r *Runtime) NewGuest(fn func(), linger bool) *Thread {
	t := &Thread{Func: fn, Runtime: r, flags: flagGuest}
	if linger {
		t.MakeDaemon()
		t.OwnExtra() // Spawn only looks for a daemon among threads that have one
		Hidden(func() { r.live.Add(lingerer) })
	}
	return t
}

//go:norace
func (t *Thread) isGuest() bool { return t.flags&flagGuest != 0 }

// ExitIfGuest ends the calling thread, if it is one, at the end of runtime.Goexit.
//
//go:norace
func (t *TCB) ExitIfGuest() {
	if t.Thread.isGuest() {
		gort.Exit(t.exit(nil))
	}
}

// Alive returns how many threads r waits for, and how many guests linger in it. It reads without locks.
func (r *Runtime) Alive() int {
	live := r.live.Load()
	for _, c := range r.CPUs {
		live -= c.credit
	}
	if !r.closed.Load() {
		live--
	}
	live = max(live, 0)
	return int(live/lingerer + live%lingerer)
}
