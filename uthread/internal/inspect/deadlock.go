// Package inspect looks at a runtime from outside: it finds and describes deadlocks, and lists and dumps threads.
package inspect

import (
	"slices"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// An edge is a wait that only one other thread can end: a join, or a lock that only its holder may release.
type edge struct {
	waiter *core.TCB
	thread *core.Thread
	waits  uint32    // which of its waits this is
	token  uint64    // of the holder, for a lock
	holder *core.TCB // nil if it has ended, with the lock still held
}

// edgeOf returns the edge out of t, if there is one. It reads without locks, so the answer may be torn.
func edgeOf(t *core.TCB) (e edge, ok bool) {
	e = edge{waiter: t, waits: t.Waits, thread: t.Thread}
	q, word := t.Queue(), t.Holder
	if e.thread == nil || e.thread.State() != core.Blocked || q == nil || t.Bounded {
		return e, false
	}
	if word != nil {
		e.token = wait.TokenIn(word.Load())
		e.holder = core.AsTCB(wait.HolderOf(e.token))
		return e, e.token > wait.Anonymous && e.token != t.Token
	}
	if joined := t.Joining(); joined != nil {
		e.holder = joined.TCB
	}
	return e, e.holder != nil
}

// A Cycle is edges that lead round in a circle, or to a thread that has ended. Nothing can end any of those waits.
type Cycle []edge

// FindCycle returns one that starts among r's threads, or nil.
func FindCycle(r *core.Runtime) Cycle {
	visitedFrom := map[*core.TCB]*core.TCB{}
	for _, start := range r.TCBs() {
		var path []edge
		for t := start; visitedFrom[t] == nil; {
			e, ok := edgeOf(t)
			if !ok {
				break
			}
			visitedFrom[t], path = start, append(path, e)
			if e.holder == nil {
				// Only a thread that the runtime waits for makes that fatal.
				if slices.ContainsFunc(path, func(e edge) bool { return !e.thread.Daemon }) && unchanged(path) {
					return path
				}
				for _, e := range path {
					delete(visitedFrom, e.waiter)
				}
				break
			}
			if t = e.holder; visitedFrom[t] == start {
				cycle := path[slices.IndexFunc(path, func(e edge) bool { return e.waiter == t }):]
				if unchanged(cycle) {
					return cycle
				}
			}
		}
	}
	return nil
}

// unchanged reads the edges twice more. If each thread is in the same wait throughout, then there was a moment
// when all the edges held at once, and from that moment nothing could end any of them.
func unchanged(edges []edge) bool {
	for range 2 {
		fence.Heavy()
		for _, e := range edges {
			if again, ok := edgeOf(e.waiter); !ok || again != e {
				return false
			}
		}
	}
	return true
}

// Detector is the half of a core.Observer that the monitor asks to look for deadlock.
type Detector struct{}

// CheckCycles stops every runtime that has a thread in a cycle which passes through r.
func (Detector) CheckCycles(r *core.Runtime) {
	cycle := FindCycle(r)
	if cycle == nil {
		return
	}
	err := Deadlock(r, cycle)
	r.Stop(err)
	for _, e := range cycle {
		e.thread.Runtime.Stop(err)
	}
}

// CheckAllBlocked stops a runtime that has nothing left to wake it.
func (Detector) CheckAllBlocked(r *core.Runtime) {
	if !r.CutOff() {
		return
	}
	if _, blocked := AllBlocked(r); blocked {
		r.Stop(Deadlock(r, FindCycle(r)))
	}
}

// AllBlocked reports whether r's threads were at one moment all blocked, and waiting for nothing outside. They stay so for as long
// as the number of switches does.
func AllBlocked(r *core.Runtime) (switches uint64, blocked bool) {
	before, quiet := r.Quiet()
	if !quiet {
		return 0, false
	}
	for _, t := range r.TCBs() {
		if thread := t.Thread; thread != nil && thread.State() != core.Blocked {
			return 0, false
		}
	}
	after, quiet := r.Quiet()
	return after, quiet && after == before
}
