// Package simulation is the engine that runs a policy in simulated time.
//
// One carrier runs the code of all the simulated CPUs, which takes no time. Time passes only in Work and in timed waits:
// when no thread has code to run, the clock jumps to the next instant at which something happens. At each instant, in
// order:
//
//  1. threads whose Work is done run on, CPU by CPU, until they work, block or end;
//  2. the policy's timer fires;
//  3. threads whose slices have ended go back to the policy, CPU by CPU;
//  4. threads that were created or woken in step 1 arrive, if they were held back for step 3; then the feed's, then sleepers;
//  5. idle CPUs are filled, and running threads that are outranked are displaced.
//
// Reschedule is that loop, and the policy chooses in step 5, which is in assign.go.
package simulation

import (
	"cmp"
	"math/rand/v2"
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
	dispatch.Set                      // all that involves the policy
	first        *dispatch.Dispatcher // whose lock and time are those of them all
	slots        []*dispatch.Slot     // by CPU
	preempts     bool                 // some queue of the policy may displace a thread
	timers.Heap                       // NextTimer and Expire
	clock        atomic.Int64
	random       *rand.Rand // only the one carrier uses it
	stall                   // see stall.go

	// Guarded by the dispatchers' lock.
	contexts   timers.Contexts
	arrivals   []arrival // held back; see arrivals.go
	compared   int       // how many of those do not outrank comparedTo
	comparedTo *dispatch.Entry
	picked     []*dispatch.Entry // reused by fillAll
}

var (
	_ core.Virtual   = (*engine)(nil)
	_ core.Lender    = (*engine)(nil)
	_ core.Publisher = (*engine)(nil)
)

// spinCost is the simulated time that one failed attempt at a spin lock takes.
const spinCost = time.Microsecond

// New returns an engine for one runtime.
func New(set dispatch.Set) core.Engine {
	e := &engine{Set: set, first: set[0], random: rand.New(rand.NewPCG(1, 1))}
	set.ShareLock()
	for _, d := range set {
		d.At, e.preempts = core.VirtualEpoch, e.preempts || d.Preempter != nil
		for i := range d.Slots {
			e.slots = append(e.slots, &d.Slots[i])
		}
	}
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

// Prework stands in for a call of Work at the very start of a thread that a feed has just created, and was admitted. The thread then
// needs no stack until that is done, which matters to a million that are waiting.
func Prework(t *core.Thread, d time.Duration) { dispatch.EntryOf(t).WorkLeft = int64(d) }

// Began returns when the calling thread first used CPU time, which it has.
func Began(t *core.Thread) time.Duration { return t.Runtime.Since(dispatch.EntryOf(t).Began) }

func (e *engine) Spin(t *core.TCB)          { e.Work(t, spinCost) }
func (*engine) Step(*core.TCB, string, any) {}

func (e *engine) Choose(_ *core.TCB, n int) int { return e.random.IntN(n) }

// immune reports whether a running thread must keep its CPU.
func immune(e *dispatch.Entry) bool {
	t := e.Thread.TCB
	return dispatch.Unpreemptible(e) || t != nil && t.MaskedByProgram()
}

func (e *engine) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e.first.Lock()
	defer e.first.Unlock()
	e.pollAt.Store(0)
	if prev != nil && dispatch.EntryOf(prev).Slot != nil {
		current := dispatch.EntryOf(prev)
		switch s := current.Slot; {
		case why == core.ByYield:
			s.Dispatcher.Requeue(s, policy.Yielded)
		case why == core.ByTick && s.SliceEnd < e.first.At && !immune(current): // it ended while the thread was masked
			s.Dispatcher.Requeue(s, policy.Expired)
		}
		if why == core.ByTick {
			e.releaseAbove(current)
			if e.first.Picks() && !e.Partitioned() { // its CPUs ask together and in order, in step 5
				e.displace(e.first)
			} else {
				e.assign()
			}
			if current.Slot != nil && hasCode(current.Slot) {
				return e.resume(k, current)
			}
		}
	}
	for r := e.first.Runtime; !r.Stopping() && !r.Duties.Pending(); {
		if i := slices.IndexFunc(e.slots, hasCode); i >= 0 {
			return e.resume(k, e.slots[i].Entry)
		}
		if e.settle() || r.Duties.Pending() || e.lookOutside() {
			continue
		}
		if held := r.HoldsClock(); held || !e.jump() {
			e.stalled(held)
			break
		}
	}
	return nil
}

// hasCode reports whether a CPU's thread has code to run at this instant.
func hasCode(s *dispatch.Slot) bool {
	return s.Entry != nil && s.Entry.WorkLeft == 0 && s.Overhead == 0
}

// resume returns a thread to run. If it is masked, its Restore comes back for whatever the mask put off.
func (e *engine) resume(k *core.Carrier, running *dispatch.Entry) *core.Thread {
	e.looked = false
	if t := running.Thread.TCB; t != nil && t.MaskedByProgram() {
		k.TickOnUnmask()
	}
	return running.Thread
}

// settle does steps 2 to 5, and reports whether some thread now has code to run. It stops short for the feed, which is a duty.
func (e *engine) settle() bool {
	for _, d := range e.Set {
		if d.Timed() {
			d.TickPolicy()
		}
	}
	for _, s := range e.slots {
		if expiring(s) {
			pull(s.Dispatcher)
			s.Dispatcher.Requeue(s, policy.Expired)
		} else if s.Stale && s.Entry != nil && !immune(s.Entry) {
			s.Dispatcher.Requeue(s, policy.Displaced)
		}
	}
	e.release(0, func(arrival) bool { return true })
	if r, now := e.first.Runtime, e.first.At; r.FeedAt() <= now {
		e.Expire(now-1, e.wake) // a periodic thread that has fallen behind was due earlier
		r.CallFeed(now)
		return false
	}
	e.contexts.Poll(e.wake)
	e.Expire(e.first.At, e.wake)
	e.assign()
	return slices.ContainsFunc(e.slots, hasCode)
}

func expiring(s *dispatch.Slot) bool {
	return s.Entry != nil && s.SliceEnd <= s.Dispatcher.At && !immune(s.Entry)
}

// jump moves the clock to the next instant at which something happens, if there is one.
func (e *engine) jump() bool {
	now, next := e.first.At, min(e.NextTimer(), e.first.Runtime.FeedAt())
	for _, d := range e.Set {
		next = min(next, d.NextPolicyTick())
	}
	for _, s := range e.slots {
		if s.Entry != nil {
			next = min(next, wait.Later(now, time.Duration(cmp.Or(s.Overhead, s.Entry.WorkLeft))))
			if !immune(s.Entry) {
				next = min(next, s.SliceEnd)
			}
		}
	}
	if next == wait.Never {
		return false
	}
	elapsed := max(next-now, 0) // the policy may have asked for a tick in the past
	for _, s := range e.slots {
		switch running := s.Entry; {
		case running == nil:
		case s.Overhead > 0:
			s.Overhead -= elapsed
			running.Thread.Waited += elapsed
			running.Thread.CPUTime -= elapsed // which Advance adds
		default:
			if running.WorkLeft -= elapsed; running.CPUTime == 0 {
				running.Began = now
			}
		}
	}
	for _, d := range e.Set {
		d.Advance(now + elapsed)
	}
	e.clock.Store(now + elapsed)
	e.progress++
	return true
}

// prod has the simulation look at a change: as soon as the calling thread unmasks, if someone may be outranked.
func (e *engine) prod(k *core.Carrier) {
	if k == nil {
		e.first.Runtime.CPUs[0].Ring()
	} else if e.preempts {
		k.TickOnUnmask()
	}
}

func (e *engine) Blocking(_ *core.Carrier, t *core.Thread, limit *wait.Limit) {
	e.first.Lock()
	defer e.first.Unlock()
	e.contexts.Add(t.TCB, limit)
	e.Home(t).Vacate(dispatch.EntryOf(t).Slot, policy.Blocked)
}

func (e *engine) Ending(_ *core.Carrier, t *core.Thread) {
	e.first.Lock()
	defer e.first.Unlock()
	e.Home(t).Vacate(dispatch.EntryOf(t).Slot, policy.Ended)
}

func (e *engine) Changed(t *core.Thread, k *core.Carrier) {
	e.first.Lock()
	defer e.first.Unlock()
	e.comparedTo = nil
	e.Home(t).Update(t)
	e.prod(k)
}

func (e *engine) Unlocked(q *wait.Queue, k *core.Carrier) {
	e.first.Lock()
	defer e.first.Unlock()
	e.comparedTo = nil
	e.first.MutexUnlocked(q)
	e.prod(k)
}
