// Package realtime is the engine that runs a policy in real time.
//
// All the CPUs take their threads from the one policy, under one lock, and every switch goes through home. Reschedule
// chooses the next thread, by way of the dispatcher. After any change, spread tells the other CPUs.
package realtime

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/internal/timers"
	"github.com/weft/weft/uthread/policy"
)

type engine struct {
	dispatch.Dispatcher              // the lock, the slots, and all that involves the policy
	timers.Heap                      // NextTimer, Expire and WakeOverdue
	timings             []timing     // by CPU, under the dispatcher's lock
	policyTickAt        atomic.Int64 // when the policy's timer is due, if it holds threads back
}

// A timing is what a CPU's timer has been set for.
type timing struct {
	due   int64 // when it will next reschedule unprompted; 0 once it has been interrupted
	alone bool  // no other thread was waiting, so the end of the slice is not being timed
}

var _ core.Lender = (*engine)(nil)

// New returns an engine for one runtime.
func New(p policy.Policy) core.Engine {
	e := new(engine)
	e.Policy = p
	e.policyTickAt.Store(wait.Never)
	return e
}

func (e *engine) Start(r *core.Runtime) error {
	e.timings = make([]timing, len(r.CPUs))
	return e.Dispatcher.Start(r)
}

func (*engine) Now() int64         { return gort.Nanotime() }
func (e *engine) IdleUntil() int64 { return min(e.NextTimer(), e.policyTickAt.Load()) }

func (e *engine) Watch(int64) { e.WakeOverdue(e.Runtime) }

// lockNow takes the lock, and brings the books up to the present.
func (e *engine) lockNow() {
	e.Lock()
	e.Advance(gort.Nanotime())
}

func (e *engine) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e.lockNow()
	defer e.Unlock()
	cpu := k.CPU().Index
	s := &e.Slots[cpu]
	if !e.Idle() {
		e.TickPolicy()
	}
	switch {
	case s.Entry == nil:
	case why == core.ByYield:
		e.Requeue(cpu, policy.Yielded)
	case e.sliceEnd(cpu) <= e.At:
		e.Requeue(cpu, policy.Expired)
	case s.Stale && !dispatch.Unpreemptible(s.Entry):
		e.Requeue(cpu, policy.Displaced)
	}
	for t := e.Expire(e.At); t != nil; t = e.Expire(e.At) {
		e.Arrive(t, policy.Woken, nil)
	}
	if s.Entry != nil && e.idleCPU() < 0 && e.Victim(dispatch.Unpreemptible) == cpu {
		e.Requeue(cpu, policy.Displaced)
	}
	var next *core.Thread
	if s.Entry != nil || e.Fill(cpu) != nil {
		next = s.Entry.Thread
		due := min(e.sliceEnd(cpu), e.NextPolicyTick(), e.NextTimer())
		e.timings[cpu].due = due
		k.ArmBy(due, e.At)
	}
	e.spread(cpu, next != nil)
	return next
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
	policyTickAt := e.NextPolicyTick()
	if e.Waiting > 0 {
		e.policyTickAt.Store(policyTickAt)
	} else if e.policyTickAt.Load() != wait.Never {
		e.policyTickAt.Store(wait.Never)
	}
	unserved := e.Waiting
	for i := range e.Slots {
		if c := e.Runtime.CPUs[i]; offering && unserved > 0 && e.Slots[i].Entry == nil {
			unserved--
			c.Ring()
		}
	}
	victim := -1
	if unserved > 0 && e.idleCPU() < 0 {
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

func (e *engine) Blocking(k *core.Carrier, _ *core.Thread, _ *wait.Limit) {
	e.lockNow()
	defer e.Unlock()
	e.Vacate(k.CPU().Index, policy.Blocked)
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
