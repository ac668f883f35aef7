package core

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
)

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

// Droppable reports whether t will be dropped, and not waited for, when its runtime ends as usual.
//
//go:norace
func (t *Thread) Droppable() bool { return t.Daemon && !t.isGuest() }

// Go programs hand work from one goroutine to the next, and count on that running while the data is in the cache. So a thread that the
// running one starts or wakes in Go's way may pass a crowd; see LocalQueue.Favour.

// SpawnGuest is Spawn for a guest. It is for the program.
func (t *TCB) SpawnGuest(guest *Thread) {
	t.Enter()
	t.Spawn(guest, false)
	race.Hide()
	k := t.carrier()
	if c := k.Lock(); c != nil && c.local != nil {
		c.local.Favour(guest)
	}
	k.unlock()
	t.LeaveScheduler()
}

// WakeGuest is Ready for a thread that has waited in one of Go's queues. t is the caller.
func (t *TCB) WakeGuest(woken *TCB) {
	thread, k := woken.Thread, t.carrier()
	if k.lock() == 0 && thread != nil && woken.Runtime == t.Runtime && t.cpu.local != nil {
		if thread.SetState(Runnable); t.cpu.queue.Push(k, thread) {
			t.cpu.local.Favour(thread)
			k.unlock()
			t.Runtime.ShareWork()
			return
		}
	}
	k.unlock()
	theHooks.Ready(&t.Control, &woken.waitState)
}

// Park blocks the calling thread, which has locked q but is in no queue, until it is woken.
func (t *TCB) Park(q *wait.Queue) { theHooks.Park(&t.waitState, q, nil) }

// WorthSpinning reports whether a running thread had better spin for a lock than block: none is waiting, and another is running.
func (r *Runtime) WorthSpinning() bool {
	return len(r.CPUs)-int(r.sleeping.Load()+r.lookouts.Load()) > 1 && !r.queued()
}

// RoughNow returns the time at which the monitor last looked. That is about a MonitorPeriod ago at most, unless r has been idle.
//
//go:norace
func (r *Runtime) RoughNow() int64 { return r.monitor.lookedAt }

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
