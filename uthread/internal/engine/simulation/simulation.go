// Package simulation is the engine that runs a policy in simulated time.
//
// One carrier runs the code of all the simulated CPUs, which takes no time. Time passes only in Work and in timed waits:
// when no thread has code to run, the clock jumps to the next instant at which something happens. At each instant, in
// order:
//
//  1. threads whose Work is done run on, CPU by CPU, until they work, block or end;
//  2. the policy's timer fires;
//  3. threads whose slices have ended go back to the policy, CPU by CPU;
//  4. threads that were created or woken in step 1 arrive, if they were held back for step 3; then sleepers;
//  5. idle CPUs are filled, and running threads that are outranked are displaced.
//
// Reschedule is that loop, and the policy chooses in step 5.
package simulation

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/internal/timers"
	"github.com/weft/weft/uthread/policy"
)

type engine struct {
	dispatch.Dispatcher // the lock, the slots, and all that involves the policy
	timers.Heap         // NextTimer and Expire
	clock               atomic.Int64
	stall               // see stall.go

	// Guarded by the dispatcher's lock.
	contexts   timers.Contexts
	arrivals   []arrival // held back; see arrivals.go
	compared   int       // how many of those do not outrank comparedTo
	comparedTo *dispatch.Entry
	picked     []*dispatch.Entry // reused by fillAll
}

var (
	_ core.Virtual = (*engine)(nil)
	_ core.Lender  = (*engine)(nil)
)

// spinCost is the simulated time that one failed attempt at a spin lock takes.
const spinCost = time.Microsecond

// New returns an engine for one runtime.
func New(p policy.Policy) core.Engine {
	e := new(engine)
	e.Policy, e.At = p, core.VirtualEpoch
	e.clock.Store(core.VirtualEpoch)
	return e
}

func (e *engine) Now() int64 { return e.clock.Load() }

// Work leaves the thread in its slot, with work to do. Reschedule resumes it when the clock has moved that far.
func (*engine) Work(t *core.TCB, d time.Duration) {
	t.EnterScheduler()
	dispatch.EntryOf(t.Thread).WorkLeft = int64(d)
	t.GoHome(core.ByWork)
	t.LeaveScheduler()
}

func (e *engine) Spin(t *core.TCB)          { e.Work(t, spinCost) }
func (*engine) Step(*core.TCB, string, any) {}

// immune reports whether a running thread must keep its CPU.
func immune(e *dispatch.Entry) bool {
	t := e.Thread.TCB
	return dispatch.Unpreemptible(e) || t != nil && t.MaskedByProgram()
}

func (e *engine) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e.Lock()
	defer e.Unlock()
	e.pollAt.Store(0)
	if prev != nil && dispatch.EntryOf(prev).Slot >= 0 {
		current := dispatch.EntryOf(prev)
		switch cpu := current.Slot; {
		case why == core.ByYield:
			e.Requeue(cpu, policy.Yielded)
		case why == core.ByTick && e.Slots[cpu].SliceEnd < e.At && !immune(current): // it ended while the thread was masked
			e.Requeue(cpu, policy.Expired)
		}
		if why == core.ByTick {
			e.releaseAbove(current)
			e.assign()
			if current.Slot >= 0 {
				return e.resume(k, current)
			}
		}
	}
	for !e.Runtime.Stopping() && !e.Runtime.Duties.Pending() {
		for i := range e.Slots {
			if running := e.Slots[i].Entry; running != nil && running.WorkLeft == 0 {
				return e.resume(k, running)
			}
		}
		if !e.settle() && !e.Runtime.Duties.Pending() && !e.jump() {
			e.stalled()
			break
		}
	}
	return nil
}

// resume returns a thread to run. If it is masked, its Restore comes back for whatever the mask put off.
func (e *engine) resume(k *core.Carrier, running *dispatch.Entry) *core.Thread {
	if t := running.Thread.TCB; t != nil && t.MaskedByProgram() {
		k.TickOnUnmask()
	}
	return running.Thread
}

// settle does steps 2 to 5, and reports whether some thread now has code to run.
func (e *engine) settle() bool {
	if e.Timed() {
		e.TickPolicy()
	}
	for cpu := range e.Slots {
		if e.expiring(cpu) {
			e.Requeue(cpu, policy.Expired)
		} else if s := &e.Slots[cpu]; s.Stale && s.Entry != nil && !immune(s.Entry) {
			e.Requeue(cpu, policy.Displaced)
		}
	}
	e.release(0, func(arrival) bool { return true })
	e.contexts.Poll(e.Wake)
	e.Expire(e.At, e.Wake)
	e.assign()
	return slices.ContainsFunc(e.Slots, func(s dispatch.Slot) bool { return s.Entry != nil && s.Entry.WorkLeft == 0 })
}

func (e *engine) expiring(cpu int) bool {
	s := &e.Slots[cpu]
	return s.Entry != nil && s.SliceEnd <= e.At && !immune(s.Entry)
}

// assign is step 5.
func (e *engine) assign() {
	e.fillAll()
	for range e.Slots { // a policy that contradicts itself must not keep us here
		cpu := e.Victim(immune)
		if cpu < 0 {
			return
		}
		if e.expiring(cpu) {
			e.Requeue(cpu, policy.Expired)
		} else {
			e.Requeue(cpu, policy.Displaced)
		}
		e.Place(cpu, e.Take())
		e.CheckLost()
	}
}

// fillAll fills the idle CPUs. A thread that is picked straight back stays where it was, and the others take
// the lowest CPUs that are left.
func (e *engine) fillAll() {
	e.picked = e.picked[:0]
	idle := 0
	for cpu := range e.Slots {
		if e.Slots[cpu].Entry == nil {
			idle++
		}
	}
	for range idle {
		next := e.Take()
		if next == nil {
			break
		}
		if cpu := slices.IndexFunc(e.Slots, func(s dispatch.Slot) bool { return s.Last == next }); cpu >= 0 {
			e.Place(cpu, next)
		} else {
			e.picked = append(e.picked, next)
		}
	}
	rest := e.picked
	for cpu := range e.Slots {
		var next *dispatch.Entry
		if e.Slots[cpu].Entry == nil && len(rest) > 0 {
			next, rest = rest[0], rest[1:]
		}
		e.Place(cpu, next)
	}
	clear(e.picked)
	e.CheckLost()
}

// jump moves the clock to the next instant at which something happens, if there is one.
func (e *engine) jump() bool {
	next := min(e.NextTimer(), e.NextPolicyTick())
	for i := range e.Slots {
		if s := &e.Slots[i]; s.Entry != nil {
			next = min(next, wait.Later(e.At, time.Duration(s.Entry.WorkLeft)))
			if !immune(s.Entry) {
				next = min(next, s.SliceEnd)
			}
		}
	}
	if next == wait.Never {
		return false
	}
	next = max(next, e.At) // the policy may have asked for a tick in the past
	for i := range e.Slots {
		if running := e.Slots[i].Entry; running != nil {
			running.WorkLeft -= next - e.At
		}
	}
	e.Advance(next)
	e.clock.Store(next)
	e.progress++
	return true
}

// prod has the simulation look at a change: as soon as the calling thread unmasks, if someone may be outranked.
func (e *engine) prod(k *core.Carrier) {
	if k == nil {
		e.Runtime.CPUs[0].Ring()
	} else if e.Preempter != nil {
		k.TickOnUnmask()
	}
}

func (e *engine) Blocking(_ *core.Carrier, t *core.Thread, limit *wait.Limit) {
	e.Lock()
	defer e.Unlock()
	e.contexts.Add(t.TCB, limit)
	e.Vacate(dispatch.EntryOf(t).Slot, policy.Blocked)
}

func (e *engine) Ending(_ *core.Carrier, t *core.Thread) {
	e.Lock()
	defer e.Unlock()
	e.Vacate(dispatch.EntryOf(t).Slot, policy.Ended)
}

func (e *engine) Changed(t *core.Thread, k *core.Carrier) {
	e.Lock()
	defer e.Unlock()
	e.comparedTo = nil
	e.Update(t)
	e.prod(k)
}

func (e *engine) Unlocked(q *wait.Queue, k *core.Carrier) {
	e.Lock()
	defer e.Unlock()
	e.comparedTo = nil
	e.MutexUnlocked(q)
	e.prod(k)
}
