package uthread

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// The values of cpu.sleep.
//
//	state      the CPU                                                    counted in
//	busy       runs threads
//	searching  spins, looking for work                                    searchers
//	napping    sleeps briefly between looks at CPUs that have traffic     searchers
//	asleep     sleeps until it is rung or a timer is due                  sleepers
//
// A thread that queues another wakes a sleeper only if nobody is searching. So two threads that keep waking
// each other make no system calls: one idle CPU watches them, and finds nothing worth stealing.
const (
	busy uint32 = iota
	searching
	napping
	asleep
)

const (
	lookInterval = 3 * time.Microsecond // a thread must wait this long to be worth stealing
	spinLooks    = 8
	nap          = 100 * time.Microsecond
)

// shareWork follows the queuing of a thread on a busy CPU.
//
// The queue is written before sleepers is read. A CPU on its way to sleep counts itself, makes a heavy fence
// and then reads the queues. So one of the two sees the other.
func (r *Runtime) shareWork() {
	if r.sleepers.Load() != 0 {
		r.wakeSearcher()
	}
}

func (r *Runtime) wakeSearcher() {
	if r.searchers.Load() != 0 {
		return
	}
	for _, c := range r.cpus {
		if c.rouse() {
			c.wake()
			return
		}
	}
}

// rouse moves c from asleep to searching, if it is asleep.
func (c *cpu) rouse() bool {
	if !c.sleep.CompareAndSwap(asleep, searching) {
		return false
	}
	c.rt.searchers.Add(1)
	c.rt.sleepers.Add(-1)
	return true
}

func (c *cpu) wake() { wakeOne(&c.sleep) }

// ring makes an idle CPU reschedule.
func (c *cpu) ring() {
	c.rung.Store(true)
	if c.rouse() || c.sleep.CompareAndSwap(napping, searching) {
		c.wake()
	}
}

// interrupt makes c reschedule: now or, if that need not be, by the end of the running thread's slice.
func (c *cpu) interrupt(now bool) {
	var k *carrier
	for first := true; first || k != c.owner.Load(); first = false { // the CPU may be changing carriers
		if k = c.owner.Load(); k != nil {
			k.Attention.Or(tick.Pending)
		} else {
			c.rung.Store(true)
		}
	}
	// The home context sets competing and sleep before it looks for Tick one last time.
	switch {
	case k == nil:
	case c.sleep.Load() != busy:
		c.ring()
	case k.IsCaller(): // the caller's own Restore delivers it
	case now || !c.competing.Load():
		k.Kick()
	}
}

// idle returns when k's CPU may have something to run, or the runtime is stopping. k is not locked.
func (k *carrier) idle(c *cpu) {
	r := c.rt
	k.Idle.Store(true)
	c.sleep.Store(searching)
	r.searchers.Add(1)
	spin := runtime.NumCPU() > 1 && r.procs > 1

	for looks := 0; !k.wanted(c); looks++ {
		stole, traffic := k.steal(c)
		switch {
		case stole:
			c.rung.Store(true)
		case spin && looks < spinLooks:
			k.spin(c, lookInterval)
		case traffic:
			c.sleep.Store(napping)
			if !c.rung.Load() {
				sleepOn(&c.sleep, napping, min(r.engine.idleUntil(), wait.Later(gort.Nanotime(), nap)))
			}
			c.sleep.Store(searching)
		default:
			k.sleepDeeply(c)
			looks = 0
		}
	}

	c.sleep.Store(busy)
	r.searchers.Add(-1)
	c.rung.Store(false)
	k.Idle.Store(false)
	r.monitor.rouse()
	if r.queued() { // it may have been the only searcher
		r.shareWork()
	}
}

// wanted reports whether an idle CPU should reschedule.
func (k *carrier) wanted(c *cpu) bool {
	r := c.rt
	if c.rung.Load() || k.Attention.Load()&(tick.Lost|stopping) != 0 || r.stealer != nil && r.stealer.inbox.Load() != nil {
		return true
	}
	due := r.engine.idleUntil()
	return due != wait.Never && due <= gort.Nanotime()
}

func (k *carrier) spin(c *cpu, d time.Duration) {
	for end := wait.Later(gort.Nanotime(), d); !c.rung.Load() && gort.Nanotime() < end; {
		gort.Pause(4)
	}
}

func (k *carrier) sleepDeeply(c *cpu) {
	r := c.rt
	if k.due != wait.Never {
		k.Arm(0)
		k.due = wait.Never
	}
	c.sleep.Store(asleep)
	r.sleepers.Add(1)
	r.searchers.Add(-1)
	if r.stealer != nil && int(r.sleepers.Load()) < len(r.cpus) {
		r.heavyFence()
	}
	if !k.wanted(c) && !r.queued() {
		sleepOn(&c.sleep, asleep, r.engine.idleUntil())
	}
	c.rouse()
}

// queued reports whether any CPU has a thread waiting in its queue.
func (r *Runtime) queued() bool {
	for _, c := range r.cpus {
		if c.queue.peekLen() > 0 {
			return true
		}
	}
	return false
}

// steal takes half the queue of a CPU that has kept a thread waiting. traffic says that some other CPU has
// been queuing threads, so it is worth looking again soon.
func (k *carrier) steal(c *cpu) (stole, traffic bool) {
	r := c.rt
	if r.stealer == nil {
		return false, false
	}
	for i := 1; i < len(r.cpus); i++ {
		victim := r.cpus[(c.index+i)%len(r.cpus)]
		drained := atomic.LoadUint32(&victim.drained)
		if seen := &c.seenDrained[victim.index]; *seen != drained {
			*seen, traffic = drained, true
		}
		if victim.queue.peekLen() <= 0 {
			continue
		}
		traffic = true
		k.spin(c, lookInterval)
		if atomic.LoadUint32(&victim.drained) == drained && victim.queue.peekLen() > 0 && k.stealFrom(c, victim) {
			return true, true
		}
	}
	return false, traffic
}

func (k *carrier) stealFrom(c, victim *cpu) bool {
	k.lock()
	defer k.unlock()
	if k.cpu == nil {
		return false
	}
	owner := victim.tryClaim()
	if owner == nil {
		return false
	}
	n := (victim.queue.len() + 1) / 2
	victim.queue.popBack(n, c.queue.push)
	owner.unclaim()
	c.steals += uint64(n)
	return n > 0
}

// sleepOn sleeps while *word is value, until a time on the real clock at the latest. It may return early.
func sleepOn(word *atomic.Uint32, value uint32, until int64) {
	// The only error that a valid word can give is the timeout.
	if until == wait.Never {
		_ = futex.Wait(word, value)
	} else {
		_ = futex.WaitTimeout(word, value, time.Duration(until-gort.Nanotime()))
	}
}

func wakeOne(word *atomic.Uint32) {
	_, _ = futex.Wake(word, 1) // cannot fail on a valid word
}
