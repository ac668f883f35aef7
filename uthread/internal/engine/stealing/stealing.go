// Package stealing is the default engine: round robin in real time, with a run queue for each CPU.
//
// A thread that is created or woken joins the queue of the CPU that did it, and the CPU takes its next thread from the
// front of that queue. The queue is guarded by the lock of the CPU's carrier, which costs that carrier no atomic operation;
// anyone else has to claim it. See core/lock.go.
//
// Threads move between CPUs in three ways. An idle CPU steals (steal.go). Busy ones even out their loads (balance.go). And
// a thread that has no particular CPU to go to is left in the inbox, which whichever CPU next reschedules empties.
// A thread with an affinity is never in the queue of a CPU that it may not use; see inbox.go.
//
// The next thread is chosen in two places: Successor in queue.go for a direct switch, and Reschedule here for the rest.
package stealing

import (
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

type engine struct {
	rt     *core.Runtime
	queues []*queue      // by CPU
	inbox  inbox         // for any CPU
	turn   atomic.Uint32 // rotates which CPU is asked to empty that

	inboxSeen bool // the monitor's: it had threads at the last look
}

var (
	_ core.Direct     = (*engine)(nil)
	_ core.Stealer    = (*engine)(nil)
	_ core.LocalQueue = (*queue)(nil)
)

// New returns an engine for one runtime.
func New() core.Engine { return new(engine) }

func (e *engine) Start(r *core.Runtime) error {
	e.rt = r
	for _, c := range r.CPUs {
		t := thief{seenDrained: make([]uint32, len(r.CPUs)), refusedAt: make([]int64, len(r.CPUs)), stealDelay: minStealDelay}
		e.queues = append(e.queues, &queue{engine: e, cpu: c, thief: t})
	}
	return nil
}

func (e *engine) Queue(c *core.CPU) core.Queue { return e.queues[c.Index] }

// queueOf returns the queue of a carrier that is locked.
func (e *engine) queueOf(k *core.Carrier) *queue { return e.queues[k.CPU().Index] }

func (*engine) Now() int64                              { return gort.Nanotime() }
func (*engine) Admit(*core.Thread, *core.Carrier) error { return nil }

func (e *engine) Ready(t *core.Thread, why policy.Reason, caller *core.Carrier) {
	r := e.rt
	if caller != nil {
		if c := caller.Lock(); c != nil {
			q := e.queues[c.Index]
			r.Trace(core.ArrivedBy(why), c.Index, t, q.running)
			if !q.Push(caller, t) {
				e.deliver(t)
			}
			caller.Unlock()
			r.ShareWork()
			return
		}
		caller.Unlock()
	}
	r.Trace(core.ArrivedBy(why), -1, t, nil)
	if pinned(t) {
		e.deliver(t)
		return
	}
	arrive(t, gort.Nanotime())
	first := e.inbox.post(t)
	// A CPU looks in the inbox after it has said that it is idle, and again after it has said that it is not.
	if c := r.IdleCPU(); c != nil {
		c.Ring()
	} else if first {
		e.queues[int(e.turn.Add(1))%len(e.queues)].summon()
	}
}

// arrive notes that t has been created or woken.
func arrive(t *core.Thread, now int64) {
	if t.ReadyAt = now; t.TCB != nil {
		t.TCB.Woken = true
	}
}

func (e *engine) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	q := e.queueOf(k)
	q.readClock()
	q.stride, q.unread = 0, 0
	runnable := prev != nil && why != core.ByBlock && why != core.ByExit
	preempted := runnable && why == core.ByTick
	q.collect(runnable)
	if why != core.ByEager || !runnable { // these could put other threads ahead of an Eager child
		if q.quantumIsUsed() {
			q.endPassing()
		}
		q.shareOut(k, preempted && q.sliceEnd() > q.stuckAt())
	}
	q.trim()

	if runnable {
		if q.empty() || preempted && q.now < q.sliceEnd() { // prev goes on
			q.balance(false)
			q.arm(k)
			return prev
		}
		q.putBack(prev, why)
	}
	q.running = nil
	if q.empty() {
		return nil
	}
	next := q.pop()
	if q.empty() {
		q.drained++
	}
	if q.begin(next); next.TCB != nil {
		q.count(next, next.TCB)
	}
	e.rt.Trace(core.Ran, q.cpu.Index, next, nil)
	q.balance(preempted)
	q.turnStart = q.tail
	q.arm(k)
	return next
}

// collect queues the threads in the inboxes, and the sleepers that are due.
func (q *queue) collect(busy bool) {
	q.takeFrom(&q.inbox)
	q.takeFrom(&q.engine.inbox)
	q.wakeSleepers(&q.timers, q.now)
	q.helpSleepers(busy || !q.empty())
}

// putBack queues the thread that has just left the CPU: at the back, unless it has made way for an Eager child.
func (q *queue) putBack(prev *core.Thread, why core.Cause) {
	event := core.Yielded
	if why == core.ByTick {
		event = core.Preempted
		q.cpu.Preemptions++
		prev.Preemptions++
	}
	q.engine.rt.Trace(event, q.cpu.Index, prev, nil)
	prev.SetState(core.Runnable)
	prev.ReadyAt = q.now
	if why == core.ByEager {
		q.putBehindChild(prev)
	} else {
		q.pushBack(prev)
	}
}

func (e *engine) IdleUntil(c *core.CPU) int64 {
	if e.inbox.Load() != nil || e.queues[c.Index].inbox.Load() != nil {
		return 0
	}
	return e.NextTimer()
}

func (e *engine) Blocking(k *core.Carrier, t *core.Thread, _ *wait.Limit) {
	q := e.queueOf(k)
	q.readClock()
	q.running = nil
	if awaitsThreads(t.TCB) {
		q.lendTurn(t.TCB)
	}
	e.rt.Trace(core.Waited, q.cpu.Index, t, nil)
}

func (e *engine) Ending(k *core.Carrier, t *core.Thread) {
	q := e.queueOf(k)
	if q.unread--; q.unread < 0 { // so that its joiners see its CPU time
		q.sampleClock()
	}
	e.rt.Trace(core.Ended, q.cpu.Index, t, nil)
}

func (e *engine) Changed(t *core.Thread, caller *core.Carrier) {
	// After the fence, either a CPU that is choosing t reads its new quantum, or the loop finds t running there.
	if t.ViaHome && t != caller.Running() {
		fence.Heavy()
	}
	for _, q := range e.queues {
		if q.running == t {
			q.cpu.Interrupt()
		}
	}
}

func (e *engine) Watch(now int64) {
	for _, q := range e.queues {
		if k := q.cpu.Carrier(); k != nil && q.stride > 0 { // see clock.go
			k.SendHomeOnce()
		}
	}
	e.findStuck(now)
	for _, q := range e.queues {
		q.timers.WakeOverdue(e.rt)
	}
}

func (e *engine) Times(t *core.Thread) (ran, waited int64) {
	ran, waited = t.CPUTime, t.Waited
	switch t.State() {
	case core.Running:
		for _, q := range e.queues {
			if since := q.now; q.running == t {
				ran += max(gort.Nanotime()-since, 0)
			}
		}
	case core.Nascent, core.Runnable:
		waited += max(gort.Nanotime()-t.ReadyAt, 0)
	}
	return ran, waited
}

func (e *engine) Unstarted(visit func(*core.Thread)) {
	e.inbox.unstarted(visit)
	for _, q := range e.queues {
		q.inbox.unstarted(visit)
		for i := range q.len() {
			if t := q.at(i); t.State() == core.Nascent {
				visit(t)
			}
		}
	}
}
