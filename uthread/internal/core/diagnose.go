package core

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
)

const bubbleWarning = "uthread: a thread is in time.Sleep inside a synctest bubble, whose clock cannot move while the " +
	"runtime runs; use uthread.Sleep, with Config.Virtual for simulated time"

// watchMasked diagnoses a thread that keeps its CPU, because it is masked, while it is blocked in Go.
func (m *monitor) watchMasked(k *Carrier, t *TCB, reason string, d time.Duration) {
	r, thread := m.rt, t.Thread
	if d < maskedWarning || thread == nil {
		return
	}
	stuck := d >= maskedLimit && isLock(reason) && m.othersCannotRun()
	if k.watch.warned && !stuck {
		return
	}
	k.watch.warned = true
	err := errors.New("uthread: " + thread.Label() + " has been blocked in " + reason + " for " + d.Round(time.Second).String() +
		" with interrupts masked, so it keeps its CPU, and whatever it waits for may be unable to run. " +
		"Restore the guard first, or use Blocking\n" + k.Stack())
	if stuck {
		r.Stop(err)
	} else {
		r.Warn(err)
	}
}

// othersCannotRun reports whether a preempted thread is waiting while every CPU is held by a masked one.
func (m *monitor) othersCannotRun() bool {
	for _, c := range m.rt.CPUs {
		if k := c.owner.Load(); k == nil || !k.watch.warned {
			return false
		}
	}
	for _, t := range m.rt.TCBs() {
		if thread := t.Thread; thread != nil && thread.State() == Runnable {
			return true
		}
	}
	return false
}

// warnOfFailures reports each panic that nobody has joined within a second, since Run may never return to tell
// of it. It returns when it next needs calling.
func (m *monitor) warnOfFailures(now int64) (next int64) {
	r := m.rt
	r.mu.Lock()
	defer r.mu.Unlock()
	next = wait.Never
	for _, f := range r.failures {
		if f.warnAt == 0 {
			f.warnAt = wait.Later(now, failureWarning)
		} else if f.warnAt <= now {
			f.warnAt = wait.Never
			r.Warn(Wrap("uthread: nobody has joined a thread that failed: ", f.Err, ""))
		}
		next = min(next, f.warnAt)
	}
	return next
}

// warnOfGoexit reports threads that go on waiting after the first has called runtime.Goexit, as t.Fatal does.
// It returns when it next needs calling.
func (m *monitor) warnOfGoexit(now int64, idle time.Duration) (next int64) {
	switch r := m.rt; {
	case !m.firstExited.Load() || !r.closed.Load() || r.Engine.NextTimer() != wait.Never:
	case idle < failureWarning:
		return wait.Later(now, failureWarning-idle)
	default:
		m.firstExited.Store(false)
		r.Warn(errors.New("uthread: the first thread has called runtime.Goexit, as t.Fatal does, and the others are still waiting"))
	}
	return wait.Never
}
