package uthread

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// shared is the engine that runs a policy in real time. All the CPUs take their threads from it, under one lock.
type shared struct {
	dispatcher
	tickAt atomic.Int64 // when the policy's timer is due, if it holds threads back
}

func newShared(r *Runtime) (engine, error) {
	e := &shared{}
	e.tickAt.Store(wait.Never)
	return e, e.init(r)
}

func (*shared) now() int64         { return gort.Nanotime() }
func (e *shared) idleUntil() int64 { return min(e.rt.timers.earliest(), e.tickAt.Load()) }

func (e *shared) begin() {
	e.lock.Lock()
	e.advance(gort.Nanotime())
}

func (e *shared) reschedule(k *carrier, prev *Thread, why cause) *Thread {
	e.begin()
	defer e.unlock()
	cpu := k.cpu.index
	s := &e.slots[cpu]
	k.cpu.rung.Store(false)
	if !e.idle() {
		e.tick()
	}
	switch {
	case s.entry == nil:
	case why == yielded:
		e.requeue(cpu, policy.Yielded)
	case e.expires(s) <= e.at:
		e.requeue(cpu, policy.Expired)
	case s.stale && !unpreemptible(s.entry):
		e.requeue(cpu, policy.Displaced)
	}
	for t := e.rt.timers.expire(e.at); t != nil; t = e.rt.timers.expire(e.at) {
		e.arrive(t, policy.Woken, nil)
	}
	if s.entry != nil && e.idleCPU() < 0 && e.victim(unpreemptible) == cpu {
		e.requeue(cpu, policy.Displaced)
	}
	var next *Thread
	if s.entry != nil || e.fill(cpu) != nil {
		next = s.entry.thread
		s.due = min(e.expires(s), e.nextTick(), e.rt.timers.earliest())
		k.armBy(s.due, e.at)
	}
	e.spread(cpu, next != nil)
	return next
}

// expires returns when s's thread is to be given back to the policy. If the policy does not choose slices and
// nothing else could run, that would change nothing, so the thread is left to run on into later slices.
func (e *shared) expires(s *slot) int64 {
	switch {
	case unpreemptible(s.entry):
		return wait.Never
	case e.slicer != nil || s.sliceEnd == wait.Never:
	case e.waiting == 0:
		s.alone = true
		return wait.Never
	case s.alone && s.sliceEnd < e.at:
		s.sliceEnd = wait.Later(e.at, s.entry.slice-time.Duration(e.at-s.sliceEnd)%s.entry.slice)
	}
	s.alone = false
	return s.sliceEnd
}

func (e *shared) idleCPU() int {
	for i := range e.slots {
		if e.slots[i].entry == nil {
			return i
		}
	}
	return -1
}

// spread makes the other CPUs act on what has changed. self is the CPU that has just been rescheduled, or -1.
// If the policy has just left that one idle, it would the others too.
func (e *shared) spread(self int, offering bool) {
	tickAt := e.nextTick()
	if e.waiting > 0 {
		e.tickAt.Store(tickAt)
	} else if e.tickAt.Load() != wait.Never {
		e.tickAt.Store(wait.Never)
	}
	unserved := e.waiting
	for i := range e.slots {
		if c := e.rt.cpus[i]; offering && unserved > 0 && e.slots[i].entry == nil {
			unserved--
			c.ring()
		}
	}
	victim := -1
	if unserved > 0 && e.idleCPU() < 0 {
		victim = e.victim(unpreemptible)
	}
	for i := range e.slots {
		s := &e.slots[i]
		if s.entry == nil || i == self || s.due == 0 {
			continue
		}
		sliceMatters := unserved > 0 || e.slicer != nil
		if i == victim || s.stale && !unpreemptible(s.entry) || tickAt < s.due || sliceMatters && e.expires(s) < s.due {
			s.due = 0
			e.rt.cpus[i].interrupt(true)
		}
	}
}

func (e *shared) ready(t *Thread, why policy.Reason, k *carrier) {
	e.begin()
	defer e.unlock()
	e.arrive(t, why, k.runningThread())
	e.spread(-1, true)
}

func (e *shared) blocking(k *carrier, _ *Thread, _ *wait.Limit) {
	e.begin()
	defer e.unlock()
	e.vacate(k.cpu.index, policy.Blocked)
}

func (e *shared) changed(t *Thread, _ *carrier) {
	e.begin()
	defer e.unlock()
	e.update(t)
	e.spread(-1, true)
}

func (e *shared) unlocked(q *wait.Queue, _ *carrier) {
	e.begin()
	defer e.unlock()
	e.review(e.loans[q])
	e.spread(-1, false)
}
