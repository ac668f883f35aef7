package uthread

import (
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// A stealer is the default engine: round robin on each CPU, over a queue that only that CPU touches. An idle
// CPU steals from the others, and a busy one sheds threads to one that is less busy. Its fast paths are in
// switch.go and cpu.go.
type stealer struct {
	rt    *Runtime
	inbox atomic.Pointer[Thread] // made runnable by someone who has no CPU; the latest first
	turn  atomic.Uint32

	// The monitor's.
	sightings []progress // by CPU
	inboxSeen bool
}

func (*stealer) now() int64          { return gort.Nanotime() }
func (e *stealer) idleUntil() int64  { return e.rt.timers.earliest() }
func (*stealer) admit(*Thread) error { return nil }

func (e *stealer) ending(k *carrier, t *Thread) {
	k.cpu.tickClock()
	e.rt.trace(Ended, k.cpu.index, t, nil)
}

func (e *stealer) blocking(k *carrier, t *Thread, _ *wait.Limit) {
	k.cpu.readClock()
	k.cpu.running = nil
	e.rt.trace(Waited, k.cpu.index, t, nil)
}

func (e *stealer) reschedule(k *carrier, prev *Thread, why cause) *Thread {
	r, c := e.rt, k.cpu
	c.readClock()
	c.stride, c.unread = 0, 0
	stays := prev != nil && why != blocked && why != ended
	e.collect(c)
	if why != steppedAside || !stays { // or the Eager thread would not be at the front
		e.share(k, stays && why == ticked && c.sliceEnd() > e.stuckAt(c))
	}
	c.queue.trim()

	switch {
	case !stays:
	case c.queue.empty() || why == ticked && c.now < c.sliceEnd():
		e.balance(c, false)
		e.arm(k)
		return prev
	default:
		if why == ticked {
			c.preemptions++
		}
		r.trace(leftBy(why), c.index, prev, nil)
		prev.setState(Runnable)
		prev.readyAt = c.now
		if why == steppedAside {
			mayPass, child := c.mayPass(), c.queue.pop()
			c.queue.pushFront(prev)
			c.queue.pushFront(child)
			for n := c.passedOver - c.queue.head; !mayPass && n > 0; n-- { // they all go to the back, in order
				c.queue.push(c.queue.pop())
			}
		} else {
			c.queue.push(prev)
		}
	}
	c.running = nil
	if c.queue.empty() {
		return nil
	}
	next := c.queue.pop()
	if c.queue.empty() {
		c.drained++
	}
	c.begin(next)
	r.trace(Ran, c.index, next, nil)
	e.balance(c, stays && why == ticked)
	e.arm(k)
	return next
}

// collect queues the threads in the inbox, and the sleepers that are due.
func (e *stealer) collect(c *cpu) {
	if e.inbox.Load() != nil {
		var oldest *Thread
		for t := e.inbox.Swap(nil); t != nil; {
			t.next, oldest, t = oldest, t, t.next
		}
		c.readClock()
		for oldest != nil {
			t := oldest
			oldest, t.next = t.next, nil
			c.queue.push(t)
		}
	}
	for t := e.rt.timers.expire(c.now); t != nil; t = e.rt.timers.expire(c.now) {
		e.rt.trace(Woken, c.index, t, nil)
		t.readyAt = c.now
		c.queue.push(t)
	}
}

// tickAt returns when a CPU that has threads waiting must next reschedule.
func (e *stealer) tickAt(c *cpu) int64 {
	if e.rt.cfg.Quantum == NoPreemption { // no signals, then, and only the monitor sees that it is stuck
		return c.sliceEnd()
	}
	return min(c.sliceEnd(), e.stuckAt(c))
}

// sliceEnd returns when the running thread's slice ends.
func (c *cpu) sliceEnd() int64 {
	quantum := c.rt.cfg.Quantum
	if s := c.running.extra; s != nil && s.unpreemptible {
		return wait.Never
	} else if s != nil && s.quantum != 0 {
		quantum = s.quantum
	}
	return wait.Later(c.sliceStart, slice(quantum))
}

// arm sets the timer for the next sleeper and, only if another thread could run, for the end of the slice.
func (e *stealer) arm(k *carrier) {
	c := k.cpu
	due, competing := e.rt.timers.earliest(), !c.queue.empty()
	if competing {
		due = min(due, e.tickAt(c))
		e.rt.shareWork()
	} else if k.Attention.Load()&fetch != 0 {
		due = min(due, c.sliceEnd())
	}
	if c.competing.Load() != competing {
		c.competing.Store(competing)
	}
	k.armBy(due, c.now)
}

func (e *stealer) push(t *Thread) (first bool) {
	for {
		latest := e.inbox.Load()
		if t.next = latest; e.inbox.CompareAndSwap(latest, t) {
			return latest == nil
		}
	}
}

func (e *stealer) ready(t *Thread, why policy.Reason, k *carrier) {
	r := e.rt
	if k != nil {
		if k.lock(); k.cpu != nil {
			r.trace(arrivedBy(why), k.cpu.index, t, k.cpu.running)
			k.cpu.admit(k, t)
			k.unlock()
			r.shareWork()
			return
		}
		k.unlock()
	}
	r.trace(arrivedBy(why), -1, t, nil)
	t.readyAt = gort.Nanotime()
	first := e.push(t)
	// A CPU looks in the inbox after it has said that it is idle, and again after it has said that it is not.
	for _, c := range r.cpus {
		if c.sleep.Load() != busy {
			c.ring()
			return
		}
	}
	if first {
		r.cpus[int(e.turn.Add(1))%len(r.cpus)].interrupt(false)
	}
}

func (e *stealer) changed(t *Thread, k *carrier) {
	if t.special && t != k.runningThread() { // a CPU that is just choosing t sees its new slice, or else is seen here
		fence.Heavy()
	}
	for _, c := range e.rt.cpus {
		if c.running == t {
			c.interrupt(true)
		}
	}
}

func (e *stealer) times(t *Thread) (ran, waited int64) {
	ran, waited = t.cpuTime, t.waited
	switch t.loadState() {
	case Running:
		for _, c := range e.rt.cpus {
			if since := c.now; c.running == t {
				ran += max(gort.Nanotime()-since, 0)
			}
		}
	case Nascent, Runnable:
		waited += max(gort.Nanotime()-t.readyAt, 0)
	}
	return ran, waited
}

func (e *stealer) unstarted(visit func(*Thread)) {
	for t := e.inbox.Load(); t != nil; t = t.next {
		if t.loadState() == Nascent {
			visit(t)
		}
	}
	for _, c := range e.rt.cpus {
		for i := c.queue.head; i != c.queue.tail; i++ {
			if t := *c.queue.slot(i); t.loadState() == Nascent {
				visit(t)
			}
		}
	}
}
