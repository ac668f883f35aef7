// Package realtime is the engine that runs a policy in real time.
//
// All the CPUs take their threads from the one policy, under one lock. The next thread is chosen, by way of the
// dispatcher, in two places: Successor in direct.go for a direct switch, and Reschedule here for the rest. After
// any change, spread tells the other CPUs.
package realtime

import (
	"reflect"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/clock"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/internal/timers"
	"github.com/weft/weft/uthread/policy"
)

type engine struct {
	dispatch.Dispatcher // the lock, the slots, and all that involves the policy

	builtIn bool // the policy is one of package policy's own, so more is known of it than its interfaces promise

	// Guarded by the dispatcher's lock.
	clock   clock.Clock
	storm   storm    // see storm.go
	timings []timing // by CPU

	_            [64]byte      // idle CPUs read what follows
	timers.Heap                // NextTimer, Expire and WakeOverdue
	policyTickAt atomic.Int64  // when the policy's timer is due, if it holds threads back
	offers       atomic.Uint32 // odd while a thread is on offer; see offer.go
	offersSeen   []uint32      // by each CPU, when it last looked
	_            [64]byte
}

// A timing is what a CPU's timer has been set for.
type timing struct {
	due   int64 // when it will next reschedule unprompted; 0 once it has been interrupted
	alone bool  // no other thread was waiting, so the end of the slice is not being timed
}

var (
	_ core.Lender  = (*engine)(nil)
	_ core.Direct  = (*engine)(nil)
	_ core.Stealer = (*engine)(nil)
)

// New returns an engine for one runtime.
func New(p policy.Policy) core.Engine {
	e := new(engine)
	kind := reflect.TypeOf(p)
	e.Policy, e.builtIn = p, kind.Kind() == reflect.Pointer && kind.Elem().PkgPath() == reflect.TypeFor[policy.Task]().PkgPath()
	e.policyTickAt.Store(wait.Never)
	return e
}

func (e *engine) Start(r *core.Runtime) error {
	e.timings, e.offersSeen = make([]timing, len(r.CPUs)), make([]uint32, len(r.CPUs))
	return e.Dispatcher.Start(r)
}

func (*engine) Now() int64         { return gort.Nanotime() }
func (e *engine) IdleUntil() int64 { return min(e.NextTimer(), e.policyTickAt.Load()) }

func (e *engine) Watch(int64) { e.WakeOverdue(e.Runtime) }

// lockNow takes the lock, and brings the books up to the present.
func (e *engine) lockNow() {
	e.Lock()
	e.Advance(e.clock.Now())
}

func (e *engine) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e.Lock()
	defer e.Unlock()
	cpu, now := k.CPU().Index, e.clock.Exact() // a tick must find that its time has come
	e.Advance(now)
	s, timing := &e.Slots[cpu], &e.timings[cpu]
	if e.Timed() {
		e.TickPolicy()
	}
	switch {
	case s.Entry == nil:
	case why == core.ByYield && e.runs(cpu, prev):
		e.Requeue(cpu, policy.Yielded)
	case e.sliceEnd(cpu) <= e.At:
		e.Requeue(cpu, policy.Expired)
	case s.Stale && !dispatch.Unpreemptible(s.Entry):
		e.Requeue(cpu, policy.Displaced)
	}
	e.Expire(now, e.wakeSleeper)
	if s.Entry != nil && e.idleCPU() < 0 && e.Victim(dispatch.Unpreemptible) == cpu {
		e.Requeue(cpu, policy.Displaced)
	}
	if s.Entry == nil {
		e.Place(cpu, e.Take())
	}
	var next *core.Thread
	if s.Entry == nil {
		e.CheckLost()
	} else {
		next = s.Entry.Thread
		timing.due = min(e.sliceEnd(cpu), e.NextPolicyTick(), e.storm.tickFor(e.NextTimer()))
		k.ArmBy(timing.due, e.At)
	}
	e.spread(cpu, next != nil)
	return next
}

// runs reports whether t has a CPU still. A Successor that declined may have given it to another.
func (e *engine) runs(cpu int, t *core.Thread) bool {
	running := e.Slots[cpu].Entry
	return running != nil && running.Thread == t
}

// sliceEnd returns when a CPU's thread is to be given back to the policy. If the policy does not choose slices and
// nothing else could run, that would change nothing, so the thread is left to run on into later slices.
func (e *engine) sliceEnd(cpu int) int64 {
	s, timing := &e.Slots[cpu], &e.timings[cpu]
	switch {
	case dispatch.Unpreemptible(s.Entry):
		return wait.Never
	case e.Slicer != nil || s.SliceEnd == wait.Never:
	case e.Waiting == 0:
		timing.alone = true
		return wait.Never
	case timing.alone && s.SliceEnd < e.At:
		s.SliceEnd = wait.Later(e.At, s.Entry.Slice-time.Duration(e.At-s.SliceEnd)%s.Entry.Slice)
	}
	timing.alone = false
	return s.SliceEnd
}

// idleCPU returns the first, or -1.
func (e *engine) idleCPU() int {
	for i := range e.Slots {
		if e.Slots[i].Entry == nil {
			return i
		}
	}
	return -1
}

// spread makes the other CPUs act on what has changed: it rings idle ones for the threads that are waiting, and interrupts
// those whose threads are outranked or whose timers are now set too late. self is the CPU that has just been rescheduled, or
// -1. offering is false if the policy is known to have nothing for an idle CPU.
func (e *engine) spread(self int, offering bool) {
	unserved := e.Waiting
	if offering || self >= 0 {
		e.withdrawOffer()
	}
	for i := 0; offering && unserved > 0 && i < len(e.Slots); i++ {
		if e.Slots[i].Entry == nil {
			unserved--
			e.Runtime.CPUs[i].Ring()
		}
	}
	e.interrupt(self, unserved)
}

// interrupt is the second half of spread. No idle CPU is coming for unserved of the waiting threads.
func (e *engine) interrupt(self, unserved int) {
	policyTickAt, idleUntil := e.NextPolicyTick(), int64(wait.Never)
	if e.Waiting > 0 {
		idleUntil = policyTickAt
	}
	if e.policyTickAt.Load() != idleUntil {
		e.policyTickAt.Store(idleUntil)
	}
	victim := -1
	if unserved > 0 && e.Preempter != nil && e.idleCPU() < 0 {
		victim = e.Victim(dispatch.Unpreemptible)
	}
	for i := range e.Slots {
		s, timing := &e.Slots[i], &e.timings[i]
		if s.Entry == nil || i == self || timing.due == 0 {
			continue
		}
		sliceMatters := unserved > 0 || e.Slicer != nil
		if i == victim || s.Stale && !dispatch.Unpreemptible(s.Entry) || policyTickAt < timing.due || sliceMatters && e.sliceEnd(i) < timing.due {
			timing.due = 0
			e.Runtime.CPUs[i].Interrupt()
		}
	}
}

func (e *engine) Ready(t *core.Thread, why policy.Reason, caller *core.Carrier) {
	e.lockNow()
	defer e.Unlock()
	e.Arrive(t, why, caller.Running())
	e.spread(-1, true)
}

func (e *engine) Blocking(k *core.Carrier, t *core.Thread, _ *wait.Limit) {
	e.lockNow()
	defer e.Unlock()
	if cpu := k.CPU().Index; e.runs(cpu, t) {
		e.Vacate(cpu, policy.Blocked)
	}
}

// Ending frees the CPU before anyone can join t, so a joiner finds its account closed and its capacity free.
func (e *engine) Ending(k *core.Carrier, t *core.Thread) {
	e.lockNow()
	defer e.Unlock()
	if e.Vacate(k.CPU().Index, policy.Ended); e.builtIn {
		e.Recycle(t)
	}
}

func (e *engine) Changed(t *core.Thread, _ *core.Carrier) {
	e.lockNow()
	defer e.Unlock()
	e.Update(t)
	e.spread(-1, true)
}

func (e *engine) Unlocked(q *wait.Queue, _ *core.Carrier) {
	e.lockNow()
	defer e.Unlock()
	e.MutexUnlocked(q)
	e.spread(-1, false)
}
