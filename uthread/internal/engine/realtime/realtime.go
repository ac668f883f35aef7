// Package realtime is the engine that runs a policy in real time.
//
// All the CPUs take their threads from the one policy, under one lock. The next thread is chosen, by way of the
// dispatcher, in two places: Successor in direct.go for a direct switch, and Reschedule here for the rest. After
// any change, spread tells the other CPUs.
//
// A policy with a queue for each CPU gets one such engine for each, with its own lock; partition.go joins them.
package realtime

import (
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
	*dispatch.Dispatcher // the lock, the slots, and all that involves the policy
	dispatch.Set         // that one, or the partition that it is part of

	// Guarded by the dispatcher's lock.
	clock   clock.Clock
	storm   storm          // see storm.go
	timings []timing       // as Slots
	outbox  []*core.Thread // sleepers that were routed to other CPUs; see partition.go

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
	_ core.Lender    = (*engine)(nil)
	_ core.Direct    = (*engine)(nil)
	_ core.Stealer   = (*engine)(nil)
	_ core.Publisher = (*engine)(nil)
)

// New returns an engine for one runtime.
func New(set dispatch.Set) core.Engine {
	if set.Partitioned() {
		return newPartition(set)
	}
	return newEngine(set[0], set)
}

func newEngine(d *dispatch.Dispatcher, set dispatch.Set) *engine {
	e := &engine{Dispatcher: d, Set: set, timings: dispatch.Apart[timing](len(d.Slots)), offersSeen: make([]uint32, len(d.Slots))}
	e.policyTickAt.Store(wait.Never)
	return e
}

// index returns the place of a CPU in Slots.
func (e *engine) index(cpu int) int { return cpu - e.Slots[0].CPU }

func (e *engine) slotOf(c *core.CPU) *dispatch.Slot { return &e.Slots[e.index(c.Index)] }

func (e *engine) timingOf(s *dispatch.Slot) *timing { return &e.timings[e.index(s.CPU)] }

func (*engine) Now() int64                  { return gort.Nanotime() }
func (e *engine) IdleUntil(*core.CPU) int64 { return min(e.NextTimer(), e.policyTickAt.Load()) }

func (e *engine) Watch(int64) { e.WakeOverdue(e.Runtime) }

// lockNow takes the lock, and brings the books up to the present.
func (e *engine) lockNow() {
	e.Lock()
	e.Advance(e.clock.Now())
}

func (e *engine) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e.Lock()
	defer e.Unlock()
	s, now := e.slotOf(k.CPU()), e.clock.Exact() // a tick must find that its time has come
	e.Advance(now)
	if e.Timed() {
		e.TickPolicy()
	}
	switch {
	case s.Entry == nil:
	case why == core.ByYield && runs(s, prev):
		e.Requeue(s, policy.Yielded)
	case e.sliceEnd(s) <= e.At:
		e.Requeue(s, policy.Expired)
	case s.Stale && !dispatch.Unpreemptible(s.Entry):
		e.Requeue(s, policy.Displaced)
	}
	e.Expire(now, e.wakeSleeper)
	if s.Entry != nil && e.victim() == s {
		e.Requeue(s, policy.Displaced)
	}
	if s.Entry == nil {
		e.Place(s, e.Take(s))
	}
	var next *core.Thread
	if s.Entry == nil {
		e.CheckLost()
	} else {
		next = s.Entry.Thread
		timing := e.timingOf(s)
		timing.due = min(e.sliceEnd(s), e.NextPolicyTick(), e.storm.tickFor(e.NextTimer()))
		k.ArmBy(timing.due, e.At)
	}
	e.spread(s, next != nil)
	return next
}

// runs reports whether t has a CPU still. A Successor that declined may have given it to another.
func runs(s *dispatch.Slot, t *core.Thread) bool { return s.Entry != nil && s.Entry.Thread == t }

// sliceEnd returns when a CPU's thread is to be given back to the policy. If the policy does not choose slices and
// nothing else could run, that would change nothing, so the thread is left to run on into later slices.
func (e *engine) sliceEnd(s *dispatch.Slot) int64 {
	timing := e.timingOf(s)
	switch {
	case dispatch.Unpreemptible(s.Entry):
		return wait.Never
	case e.Sliced || s.SliceEnd == wait.Never:
	case e.Waiting == 0:
		timing.alone = true
		return wait.Never
	case timing.alone && s.SliceEnd < e.At:
		s.SliceEnd = wait.Later(e.At, s.Entry.Slice-time.Duration(e.At-s.SliceEnd)%s.Entry.Slice)
	}
	timing.alone = false
	return s.SliceEnd
}

func (e *engine) anyIdle() bool {
	for i := range e.Slots {
		if e.Slots[i].Entry == nil {
			return true
		}
	}
	return false
}

// victim returns the CPU whose thread should be displaced, or nil. An idle one that will take any thread spares the rest.
func (e *engine) victim() *dispatch.Slot {
	if e.Preempter == nil || !e.Choosy() && e.anyIdle() {
		return nil
	}
	return e.Victim(dispatch.Unpreemptible)
}

// spread makes the other CPUs act on what has changed: it rings idle ones for the threads that are waiting, and interrupts
// those whose threads are outranked or whose timers are now set too late. self is the CPU that has just been rescheduled, or
// nil. offering is false if the policy is known to have nothing for an idle CPU, if those are all alike.
func (e *engine) spread(self *dispatch.Slot, offering bool) {
	unserved := e.Waiting
	if offering || self != nil {
		e.withdrawOffer()
	}
	for i := range e.Slots {
		switch s := &e.Slots[i]; {
		case e.Choosy() && s.Hopeful():
			e.Runtime.CPUs[s.CPU].Ring()
		case !e.Choosy() && offering && unserved > 0 && s.Entry == nil:
			unserved--
			e.Runtime.CPUs[s.CPU].Ring()
		}
	}
	e.interrupt(self, unserved)
}

// interrupt is the second half of spread. No idle CPU is sure to come for unserved of the waiting threads.
func (e *engine) interrupt(self *dispatch.Slot, unserved int) {
	policyTickAt, idleUntil := e.NextPolicyTick(), int64(wait.Never)
	if e.Waiting > 0 {
		idleUntil = policyTickAt
	}
	if e.policyTickAt.Load() != idleUntil {
		e.policyTickAt.Store(idleUntil)
	}
	var victim *dispatch.Slot
	if unserved > 0 {
		victim = e.victim()
	}
	for i := range e.Slots {
		s, timing := &e.Slots[i], &e.timings[i]
		if s.Entry == nil || s == self || timing.due == 0 {
			continue
		}
		sliceMatters := unserved > 0 || e.Sliced
		if s == victim || s.Stale && !dispatch.Unpreemptible(s.Entry) || policyTickAt < timing.due || sliceMatters && e.sliceEnd(s) < timing.due {
			timing.due = 0
			e.Runtime.CPUs[s.CPU].Interrupt()
		}
	}
}

func (e *engine) Ready(t *core.Thread, why policy.Reason, caller *core.Carrier) {
	e.lockNow()
	defer e.Unlock()
	e.Arrive(t, why, caller.Running())
	e.spread(nil, true)
}

func (e *engine) Blocking(k *core.Carrier, t *core.Thread, _ *wait.Limit) {
	e.lockNow()
	defer e.Unlock()
	if s := e.slotOf(k.CPU()); runs(s, t) {
		e.Vacate(s, policy.Blocked)
	}
}

// Ending frees the CPU before anyone can join t, so a joiner finds its account closed and its capacity free.
func (e *engine) Ending(k *core.Carrier, t *core.Thread) {
	e.lockNow()
	defer e.Unlock()
	e.Vacate(e.slotOf(k.CPU()), policy.Ended)
	e.Recycle(t)
}

func (e *engine) Changed(t *core.Thread, _ *core.Carrier) {
	e.lockNow()
	defer e.Unlock()
	e.Update(t)
	e.spread(nil, true)
}

func (e *engine) Unlocked(q *wait.Queue, _ *core.Carrier) {
	e.lockNow()
	defer e.Unlock()
	e.MutexUnlocked(q)
	e.spread(nil, false)
}
