package core

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
)

// How a runtime in real time learns of ready descriptors, while some thread waits for one.
//
//	a busy CPU      polls when it comes home, a little more often than once a quantum, and sets its timer for that
//	an idle one     polls at each look; then one sleeps in the Source, and the rest in their futexes
//	the monitor     polls too, in case every CPU is masked

// A Source is something outside the runtime that wakes its threads. A Virtual runtime only keeps it.
type Source interface {
	// Poll wakes those that it can, and does not block. Several may call it at once, with no lock held.
	Poll()
	// Sleep returns when Poll may have something to do, at a time on the real clock, or after Interrupt. It has one caller at a time.
	Sleep(until int64)
	// Interrupt ends the present Sleep, or else the next.
	Interrupt()
}

type polling struct {
	source  atomic.Pointer[Source]
	waits   atomic.Int64
	sleeper atomic.Pointer[CPU] // the one in Source.Sleep
}

// SetSource is called at most once.
func (r *Runtime) SetSource(s Source) { r.polling.source.Store(&s) }

// Source returns nil until then.
func (r *Runtime) Source() Source {
	if s := r.polling.source.Load(); s != nil {
		return *s
	}
	return nil
}

// BeginPoll says that the calling thread is about to wait for the Source. Like one that AddExternal counts, that is no deadlock.
func (t *TCB) BeginPoll() {
	r, k := t.Runtime, t.carrier()
	r.polling.waits.Add(1)
	if c := k.Lock(); c != nil && r.Virtual == nil && !k.ArmedBy(c.pollAt) { // it may switch straight to a thread that takes no ticks
		now := gort.Nanotime()
		if c.pollAt <= now {
			c.pollAt = now + r.pollPeriod()
		}
		k.ArmBy(c.pollAt, now)
	}
	k.unlock()
}

// EndPoll follows BeginPoll.
func (r *Runtime) EndPoll() { r.polling.waits.Add(-1) }

func (r *Runtime) awaitsSource() bool { return r.polling.waits.Load() != 0 && r.Virtual == nil }

func (r *Runtime) poll() {
	if r.awaitsSource() {
		r.Source().Poll()
	}
}

// pollPeriod is short enough that, with the time a tick takes, a thread waits less than half a quantum on average.
func (r *Runtime) pollPeriod() int64 {
	return int64(min(Slice(r.Config.Quantum), time.Millisecond)) * 7 / 8
}

// nextPoll returns when c should next poll, if it stays busy.
func (c *CPU) nextPoll() int64 {
	if !c.rt.awaitsSource() {
		return wait.Never
	}
	return c.pollAt
}

// pollIfDue reports whether it has polled, for which it unlocks k. It polls a little early rather than ask for another tick.
func (k *Carrier) pollIfDue(c *CPU) bool {
	r := k.rt
	if !r.awaitsSource() || gort.Nanotime() < c.pollAt-r.pollPeriod()/4 {
		return false
	}
	k.unlock()
	if r.poll(); r.polling.sleeper.Load() == nil {
		r.ShareWork() // a CPU that is asleep in its futex would do better in the Source
	}
	if k.lock(); k.cpu == c {
		c.pollAt = gort.Nanotime() + r.pollPeriod()
	}
	return true
}

// sleepInSource is for a CPU that counts as asleep. It reports false at once unless it is the one that should.
//
// It takes the place and then reads its state, and wake does the reverse, so one of the two sees the other.
func (c *CPU) sleepInSource() bool {
	r := c.rt
	if !r.awaitsSource() || !r.polling.sleeper.CompareAndSwap(nil, c) {
		return false
	}
	if c.sleep.Load() == asleep {
		r.Source().Sleep(c.idleUntil())
	}
	r.polling.sleeper.Store(nil)
	return true
}

// wake follows a change of c's state from one in which it may be sleeping.
func (c *CPU) wake() {
	if r := c.rt; r.polling.sleeper.Load() == c {
		r.Source().Interrupt()
	} else {
		wakeOne(&c.sleep)
	}
}
