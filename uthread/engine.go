package uthread

import (
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// An engine decides what the CPUs run. There are four: stealer is round robin over per-CPU queues, shared
// asks a policy in real time, simulation asks one on a simulated clock, and searcher asks package explore.
//
// Where a method takes k it is the caller's carrier, locked and holding a CPU, unless it says otherwise.
type engine interface {
	// now reads the clock that deadlines are on.
	now() int64
	// reschedule runs in a home context. It disposes of prev, which has just come home and may be nil, and
	// returns the thread to run, having set the timer for it. If there is none it returns nil.
	reschedule(k *carrier, prev *Thread, why cause) *Thread
	// idleUntil returns when an idle CPU should call reschedule again, if nobody rings it.
	idleUntil() int64
	// ready makes a thread runnable. k is not locked, may have no CPU, and is nil unless the caller is a
	// thread of this runtime.
	ready(t *Thread, why policy.Reason, k *carrier)
	// admit is asked about a new thread, before ready. It may refuse.
	admit(t *Thread) error
	// blocking is called by the running thread before it can be woken, or on its behalf when its CPU is
	// handed off. limit may be nil.
	blocking(k *carrier, t *Thread, limit *wait.Limit)
	// ending is called by the running thread before it wakes its joiners.
	ending(k *carrier, t *Thread)
	// changed follows a change to t's settings. k is as for ready.
	changed(t *Thread, k *carrier)
	// times returns how long t has run and waited to run so far.
	times(t *Thread) (ran, waited int64)
	// unstarted visits the threads that have never run. Nobody else is using any CPU.
	unstarted(visit func(*Thread))
}
