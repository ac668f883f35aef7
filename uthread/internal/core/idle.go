package core

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// The values of CPU.sleep.
//
//	state      the CPU                                                    counted in
//	busy       runs threads
//	looking    spins, looking for work                                    lookouts
//	napping    sleeps briefly between looks at CPUs that have traffic     lookouts
//	asleep     sleeps until it is rung or a timer is due                  sleeping
//
// Under a Stealer, a thread that queues another wakes a sleeper only if there is no lookout. So two threads that keep
// waking each other make no system calls: one idle CPU watches them, and finds nothing worth stealing.
const (
	busy uint32 = iota
	looking
	napping
	asleep
)

const (
	lookInterval = 3 * time.Microsecond
	spinLooks    = 8 // before a CPU naps or sleeps
	nap          = 100 * time.Microsecond
)

// Busy reports whether c is running threads, and not idle.
func (c *CPU) Busy() bool { return c.sleep.Load() == busy }

// ShareWork follows the queuing of a thread on a busy CPU, and makes sure that some idle CPU is looking.
//
// The queue is written before sleeping is read. A CPU on its way to sleep counts itself, makes a heavy fence
// and then reads the queues. So one of the two sees the other.
func (r *Runtime) ShareWork() {
	if r.AnyAsleep() {
		r.postLookout()
	}
}

// AnyAsleep reports whether ShareWork may have anything to do.
func (r *Runtime) AnyAsleep() bool { return r.sleeping.Load() != 0 }

func (r *Runtime) postLookout() {
	if r.lookouts.Load() != 0 {
		return
	}
	for _, c := range r.CPUs {
		if c.rouse() {
			c.wake()
			return
		}
	}
}

// ShareWorkWithAll is for a lookout that may not take the work it has found. Another CPU perhaps may, and would not be woken while
// this one is looking.
func (r *Runtime) ShareWorkWithAll() {
	for i := 0; i < len(r.CPUs) && r.AnyAsleep(); i++ {
		if c := r.CPUs[i]; c.rouse() {
			c.wake()
		}
	}
}

// rouse moves c from asleep to looking, if it is asleep.
func (c *CPU) rouse() bool {
	if !c.sleep.CompareAndSwap(asleep, looking) {
		return false
	}
	c.rt.lookouts.Add(1)
	c.rt.sleeping.Add(-1)
	return true
}

// Ring makes c reschedule if it is idle, or is about to be. It does not disturb a running thread.
func (c *CPU) Ring() {
	c.rung.Store(true)
	if c.rouse() || c.sleep.CompareAndSwap(napping, looking) {
		c.wake()
	}
}

// idle returns when k's CPU may have something to run, or the runtime is stopping. k is not locked.
func (k *Carrier) idle(c *CPU) {
	r := c.rt
	k.line.Idle.Store(true)
	c.sleep.Store(looking)
	r.lookouts.Add(1)
	spin := runtime.NumCPU() > 1 && r.procs > 1

	for looks := 0; !k.wanted(c); looks++ {
		if c.lookOutside(); c.rung.Load() {
			break
		}
		var stole, traffic bool
		if r.stealer != nil {
			stole, traffic = r.stealer.Steal(k, c)
		}
		switch {
		case stole:
			c.rung.Store(true)
		case spin && looks < spinLooks:
			c.Pause(lookInterval)
		case traffic:
			c.sleep.Store(napping)
			if !c.rung.Load() {
				sleepOn(&c.sleep, napping, min(c.idleUntil(), wait.Later(gort.Nanotime(), nap)))
			}
			c.sleep.Store(looking)
		default:
			k.sleepDeeply(c)
			looks = 0
		}
	}

	c.sleep.Store(busy)
	r.lookouts.Add(-1)
	k.line.Idle.Store(false)
	r.monitor.rouse()
	if r.queued() { // it may have been the only lookout
		r.ShareWork()
	}
}

// lookOutside finds wake-ups that would otherwise have to come by way of a goroutine, which needs a P and an OS thread.
func (c *CPU) lookOutside() {
	c.watches.Glance()
	c.rt.poll()
}

// IdleCPU returns the CPU that would be quickest to answer a Ring, or nil if all are busy.
func (r *Runtime) IdleCPU() (idle *CPU) {
	for _, c := range r.CPUs {
		if state := c.sleep.Load(); state == looking {
			return c
		} else if state != busy && idle == nil {
			idle = c
		}
	}
	return idle
}

// wanted reports whether an idle CPU should reschedule.
func (k *Carrier) wanted(c *CPU) bool {
	if c.rung.Load() || k.line.Attention.Load()&(tick.Lost|tick.Stopping) != 0 {
		return true
	}
	due := c.idleUntil()
	return due != wait.Never && due <= gort.Nanotime()
}

// idleUntil returns when an idle CPU should reschedule, if nobody rings it.
func (c *CPU) idleUntil() int64 { return min(c.rt.Engine.IdleUntil(c), c.feedAt()) }

// Pause passes d on an idle CPU, or less if it is rung.
func (c *CPU) Pause(d time.Duration) {
	for end := wait.Later(gort.Nanotime(), d); !c.rung.Load() && gort.Nanotime() < end; {
		gort.Pause(4)
	}
}

func (k *Carrier) sleepDeeply(c *CPU) {
	r := c.rt
	if k.due != wait.Never && !r.awaitsSource() { // a server may sleep between any two requests, and one needless tick costs less
		k.line.Arm(0)
		k.due = wait.Never
	}
	c.watches.RegisterAll()
	c.sleep.Store(asleep)
	r.sleeping.Add(1)
	r.lookouts.Add(-1)
	if r.stealer != nil && int(r.sleeping.Load()) < len(r.CPUs) { // see ShareWork
		r.heavyFence()
	}
	if !k.wanted(c) && !r.queued() && !c.sleepInSource() {
		sleepOn(&c.sleep, asleep, c.idleUntil())
	}
	c.rouse()
}

func (r *Runtime) queued() bool { return r.stealer != nil && r.stealer.Queued() }

// allAsleep reports whether every CPU is.
func (r *Runtime) allAsleep() bool {
	for _, c := range r.CPUs {
		if c.sleep.Load() != asleep {
			return false
		}
	}
	return true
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
