package uthread

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A simulation is the engine for simulated time. One carrier runs the code of all the simulated CPUs, which
// takes no time; the clock jumps to the next instant at which something happens. At each instant, in order:
//
//  1. threads whose Work is done run on, CPU by CPU, until they work, block or end;
//  2. the policy's timer fires;
//  3. threads whose slices have ended go back to the policy, CPU by CPU;
//  4. threads that were created or woken in step 1 arrive, if they were held back for step 3; then sleepers;
//  5. idle CPUs are filled, and running threads that are outranked are displaced.
type simulation struct {
	dispatcher
	clock      atomic.Int64
	pollAt     atomic.Int64 // in real time, when to look at contexts again; 0 for never
	progress   int64        // changes when time moves or a thread arrives
	arrivals   []arrival    // held back
	compared   int          // how many of those do not outrank comparedTo
	comparedTo *entry
	picked     []*entry // reused by fillAll
	watches    contextWatches
}

type arrival struct {
	thread, by *Thread
	why        policy.Reason
}

// simulatedEpoch is not 0, which as a deadline means "do not wait".
const simulatedEpoch = 1

// spinCost is the simulated time that one failed attempt at a spin lock takes.
const spinCost = time.Microsecond

func init() {
	wait.Scheduler.Now = func(t *wait.Thread) int64 {
		race.Hide()
		defer race.Show()
		return asTask(t).rt.engine.now()
	}
}

func newSimulation(r *Runtime) (engine, error) {
	e := &simulation{}
	e.clock.Store(simulatedEpoch)
	e.at = simulatedEpoch
	return e, e.init(r)
}

func (e *simulation) now() int64 { return e.clock.Load() }

// idleUntil is only asked when the simulation waits for the world outside.
func (e *simulation) idleUntil() int64 {
	if pollAt := e.pollAt.Load(); pollAt != 0 {
		return pollAt
	}
	return wait.Never
}

func (t *task) simulateWork(d time.Duration) {
	t.enter()
	k := t.carrier()
	k.lock()
	t.thread.extra.entry.workLeft = int64(d)
	t.goHome(k, working)
	t.leave()
}

// immune reports whether a running thread must keep its CPU. One that is away in Work has a mask for that.
func immune(e *entry) bool {
	t := e.thread.task
	return unpreemptible(e) || t != nil && t.Masks > 1
}

func (e *simulation) reschedule(k *carrier, prev *Thread, why cause) *Thread {
	e.lock.Lock()
	defer e.unlock()
	e.pollAt.Store(0)
	if prev != nil && prev.extra.entry.slot >= 0 {
		current := prev.extra.entry
		switch cpu := current.slot; {
		case why == yielded:
			e.requeue(cpu, policy.Yielded)
		case why == ticked && e.slots[cpu].sliceEnd < e.at && !immune(current): // it ended while the thread was masked
			e.requeue(cpu, policy.Expired)
		}
		if why == ticked {
			e.releaseAbove(current)
			e.assign()
			if current.slot >= 0 {
				return e.resume(k, current)
			}
		}
	}
	for !e.rt.stopping.Load() && !e.rt.duties.pending.Load() {
		for i := range e.slots {
			if running := e.slots[i].entry; running != nil && running.workLeft == 0 {
				return e.resume(k, running)
			}
		}
		if !e.settle() && !e.rt.duties.pending.Load() && !e.jump() {
			e.stall()
			break
		}
	}
	return nil
}

// resume returns a thread to run. If it is masked, its Restore comes back for whatever the mask put off.
func (e *simulation) resume(k *carrier, running *entry) *Thread {
	if t := running.thread.task; t != nil && t.Masks > 1 {
		k.Attention.Or(tick.Pending)
	}
	return running.thread
}

// settle does steps 2 to 5, and reports whether some thread now has code to run.
func (e *simulation) settle() bool {
	if !e.idle() {
		e.tick()
	}
	for cpu := range e.slots {
		if e.expiring(cpu) {
			e.requeue(cpu, policy.Expired)
		} else if s := &e.slots[cpu]; s.stale && s.entry != nil && !immune(s.entry) {
			e.requeue(cpu, policy.Displaced)
		}
	}
	e.release(0, func(arrival) bool { return true })
	e.watches.poll(func(t *Thread) { e.arrive(t, policy.Woken, nil) })
	for t := e.rt.timers.expire(e.at); t != nil; t = e.rt.timers.expire(e.at) {
		e.arrive(t, policy.Woken, nil)
	}
	e.assign()
	return slices.ContainsFunc(e.slots, func(s slot) bool { return s.entry != nil && s.entry.workLeft == 0 })
}

func (e *simulation) expiring(cpu int) bool {
	s := &e.slots[cpu]
	return s.entry != nil && s.sliceEnd <= e.at && !immune(s.entry)
}

// assign is step 5.
func (e *simulation) assign() {
	e.fillAll()
	for range e.slots { // a policy that contradicts itself must not keep us here
		cpu := e.victim(immune)
		if cpu < 0 {
			return
		}
		if e.expiring(cpu) {
			e.requeue(cpu, policy.Expired)
		} else {
			e.requeue(cpu, policy.Displaced)
		}
		e.fill(cpu)
	}
}

// fillAll fills the idle CPUs. A thread that is picked straight back stays where it was, and the others take
// the lowest CPUs that are left.
func (e *simulation) fillAll() {
	e.picked = e.picked[:0]
	idle := 0
	for cpu := range e.slots {
		if e.slots[cpu].entry == nil {
			idle++
		}
	}
	for range idle {
		next := e.take()
		if next == nil {
			break
		}
		if cpu := slices.IndexFunc(e.slots, func(s slot) bool { return s.last == next }); cpu >= 0 {
			e.place(cpu, next)
		} else {
			e.picked = append(e.picked, next)
		}
	}
	rest := e.picked
	for cpu := range e.slots {
		e.noteLeft(cpu)
		if e.slots[cpu].entry == nil && len(rest) > 0 {
			e.place(cpu, rest[0])
			rest = rest[1:]
		}
	}
	clear(e.picked)
	e.checkLost()
}

// jump moves the clock to the next instant at which something happens, if there is one.
func (e *simulation) jump() bool {
	next := min(e.rt.timers.earliest(), e.nextTick())
	for i := range e.slots {
		if s := &e.slots[i]; s.entry != nil {
			next = min(next, wait.Later(e.at, time.Duration(s.entry.workLeft)))
			if !immune(s.entry) {
				next = min(next, s.sliceEnd)
			}
		}
	}
	if next == wait.Never {
		return false
	}
	next = max(next, e.at) // the policy may have asked for a tick in the past
	for i := range e.slots {
		if running := e.slots[i].entry; running != nil {
			running.workLeft -= next - e.at
		}
	}
	e.advance(next)
	e.clock.Store(next)
	e.progress++
	return true
}

// stall is called when nothing more can happen by itself.
func (e *simulation) stall() {
	r := e.rt
	switch {
	case e.watches.any():
		e.pollAt.Store(wait.Later(gort.Nanotime(), pass))
	case !r.closed.Load() || r.external.Load() != 0 || r.live.Load() == 0:
	case !e.noneRunning():
		r.stop(errors.New("uthread: Work would go on past the end of simulated time, about 292 years from its start"))
	default:
		r.monitor.deadlocked.Store(true)
		r.monitor.wake()
	}
}

func (e *simulation) ready(t *Thread, why policy.Reason, k *carrier) {
	e.lock.Lock()
	defer e.unlock()
	e.progress++
	by := k.runningThread()
	if e.holdingBack() {
		e.arrivals = append(e.arrivals, arrival{t, by, why})
	} else {
		e.arrive(t, why, by)
	}
	e.prod(k)
}

// holdingBack reports whether arrivals must wait until a thread whose slice ends at this instant has queued.
func (e *simulation) holdingBack() bool {
	for cpu := range e.slots {
		if e.expiring(cpu) {
			return true
		}
	}
	return len(e.arrivals) > 0
}

// release lets the chosen threads arrive, of those that were held back after the first few.
func (e *simulation) release(skip int, chosen func(arrival) bool) {
	left := slices.DeleteFunc(e.arrivals[skip:], func(a arrival) bool {
		if !chosen(a) {
			return false
		}
		e.arrive(a.thread, a.why, a.by)
		return true
	})
	e.arrivals, e.comparedTo = e.arrivals[:skip+len(left)], nil
}

// releaseAbove is for the thread whose code is running. One that outranks it does not wait for step 4: it goes ahead
// anyway, and at once.
func (e *simulation) releaseAbove(current *entry) {
	if e.comparedTo != current {
		e.compared = 0
	}
	if e.preempter != nil && len(e.arrivals) > 0 {
		e.preempter.Peek(e.time()) // which tells the policy the time
	}
	e.release(e.compared, func(a arrival) bool {
		switch held := a.thread.extra.entry; {
		case e.rt.ranked:
			return held.Priority > current.Priority
		case e.preempter == nil, a.why == policy.Created && held.Data == nil: // the policy may not know what to make of it
			return false
		default:
			return e.preempter.Outranks(&held.Task, &current.Task)
		}
	})
	e.compared, e.comparedTo = len(e.arrivals), current
}

// prod has the simulation look at a change: as soon as the calling thread unmasks, if someone may be outranked.
func (e *simulation) prod(k *carrier) {
	if k == nil {
		e.rt.cpus[0].ring()
	} else if e.preempter != nil {
		k.Attention.Or(tick.Pending)
	}
}

func (e *simulation) blocking(_ *carrier, t *Thread, limit *wait.Limit) {
	e.lock.Lock()
	defer e.unlock()
	e.watches.add(t.task, limit)
	e.vacate(t.extra.entry.slot, policy.Blocked)
}

func (e *simulation) changed(t *Thread, k *carrier) {
	e.lock.Lock()
	defer e.unlock()
	e.comparedTo = nil
	e.update(t)
	e.prod(k)
}

func (e *simulation) unlocked(q *wait.Queue, k *carrier) {
	e.lock.Lock()
	defer e.unlock()
	e.comparedTo = nil
	e.review(e.loans[q])
	e.prod(k)
}
