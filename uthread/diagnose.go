package uthread

import (
	"errors"
	"time"

	"github.com/weft/weft/internal/wait"
)

// The monitor speaks up where a program would otherwise hang, or lose a panic, in silence.

const (
	failureWarning = time.Second
	maskedWarning  = time.Second
	maskedLimit    = 5 * time.Second
	stillWarning   = 5 * time.Second
)

const bubbleWarning = "uthread: a thread is in time.Sleep inside a synctest bubble, whose clock cannot move while the " +
	"runtime runs; use uthread.Sleep, with Config.Virtual for simulated time"

// watchMasked diagnoses a thread that keeps its CPU, because it is masked, while it is blocked in Go.
func (m *monitor) watchMasked(k *carrier, t *task, reason string, d time.Duration) {
	r, thread := m.rt, t.thread
	if d < maskedWarning || thread == nil {
		return
	}
	stuck := d >= maskedLimit && isLock(reason) && m.othersCannotRun()
	if k.watch.warned && !stuck {
		return
	}
	k.watch.warned = true
	err := errors.New("uthread: " + thread.label() + " has been blocked in " + reason + " for " + d.Round(time.Second).String() +
		" with interrupts masked, so it keeps its CPU, and whatever it waits for may be unable to run. " +
		"Restore the guard first, or use Blocking\n" + carrierStacks()[k.GoroutineID()])
	if stuck {
		r.stop(err)
	} else {
		r.warn(err)
	}
}

// othersCannotRun reports whether a preempted thread is waiting while every CPU is held by a masked one.
func (m *monitor) othersCannotRun() bool {
	for _, c := range m.rt.cpus {
		if k := c.owner.Load(); k == nil || !k.watch.warned {
			return false
		}
	}
	for _, t := range m.rt.listTasks() {
		if thread := t.thread; thread != nil && thread.loadState() == Runnable {
			return true
		}
	}
	return false
}

// watchSimulation warns of a simulated thread that holds up the clock.
func (m *monitor) watchSimulation(now int64) {
	r := m.rt
	if m.deadlocked.Load() {
		r.stop(r.deadlockError(findCycle(r.listTasks())))
	}
	k, progress := r.cpus[0].owner.Load(), r.engine.(*simulation).progress
	if k == nil || r.cpus[0].sleep.Load() != busy || progress != m.stillAt {
		m.stillSince, m.stillAt = now, progress
		return
	}
	if t := k.carried(); t != nil && m.stillSince != wait.Never && now-m.stillSince > int64(stillWarning) {
		if thread := t.thread; thread != nil {
			m.stillSince = wait.Never
			r.warn(errors.New("uthread: simulated time has stood still for " + stillWarning.String() + " in " + thread.label() +
				". Nothing preempts a simulated thread that spins, or that blocks in Go; it must call Work or Sleep, " +
				"or wait in package sync2\n" + carrierStacks()[k.GoroutineID()]))
		}
	}
}

// warnOfFailures reports each panic that nobody has joined within a second, since Run may never return to tell
// of it. It returns when it next needs calling.
func (m *monitor) warnOfFailures(now int64) (next int64) {
	r := m.rt
	r.mu.Lock()
	defer r.mu.Unlock()
	next = wait.Never
	for t, err := range r.failures {
		s := t.extra
		if s == nil { // it is about to be marked dead
			next = now
			continue
		}
		if s.warnAt == 0 {
			s.warnAt = wait.Later(now, failureWarning)
		} else if s.warnAt <= now {
			s.warnAt = wait.Never
			r.warn(&report{err: err, prefix: "uthread: nobody has joined a thread that failed: "})
		}
		next = min(next, s.warnAt)
	}
	return next
}

// warnOfGoexit reports threads that go on waiting after the first has called runtime.Goexit, as t.Fatal does.
// It returns when it next needs calling.
func (m *monitor) warnOfGoexit(now int64, idle time.Duration) (next int64) {
	switch r := m.rt; {
	case !m.firstExited.Load() || !r.closed.Load() || r.timers.earliest() != wait.Never:
	case idle < failureWarning:
		return wait.Later(now, failureWarning-idle)
	default:
		m.firstExited.Store(false)
		r.warn(errors.New("uthread: the first thread has called runtime.Goexit, as t.Fatal does, and the others are still waiting"))
	}
	return wait.Never
}
