package core

import (
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// An Engine decides what the CPUs run. It keeps the runnable threads, the clock and the timers.
//
// The core gives it a thread through Ready, takes one to run through Reschedule, and says through Blocking and Ending
// when the running thread no longer wants its CPU. That is enough for a working scheduler, and engine_test.go has one.
// An engine can do more by also being [Direct], a [Stealer], a [Lender], a [Publisher] or [Virtual].
//
// Programs get an engine through engineFor in package uthread.
//
// Where a method is given k, that is a carrier which has a CPU and is locked. So whatever an engine keeps for one CPU
// is guarded by the lock of that CPU's carrier; see lock.go. The caller is usually k itself. But the monitor calls
// Blocking and Reschedule for a thread that is blocked in Go or cannot be interrupted, and is still on k.
// The other methods may be called from anywhere, at once.
//
// An engine keeps the accounts. It counts each thread that it puts on a CPU in CPU.Switches, keeps the other counts of CPU and
// Thread, and reports every change of a thread's state to [Runtime.Trace].
type Engine interface {
	Timers

	// Start is called first, when r has its CPUs and nothing runs yet.
	Start(r *Runtime) error
	// Now reads the clock that deadlines are on, in nanoseconds. It is never 0.
	Now() int64

	// Admit is asked about a new thread, before Ready. It may refuse. caller is as for Ready.
	Admit(t *Thread, caller *Carrier) error
	// Ready is given a thread that has been created or woken. The engine must see that some CPU comes for it, with
	// [CPU.Ring] or [CPU.Interrupt] if need be. If the caller is a thread of this runtime, caller is its carrier, which is
	// not locked and may have no CPU. Otherwise it is nil.
	Ready(t *Thread, why policy.Reason, caller *Carrier)

	// Reschedule chooses the next thread for k's CPU, marks it Running, and asks with [Carrier.ArmBy] for a tick by the
	// end of its slice and by the next timer. It returns nil if there is none. prev is nil, or has just left the CPU. Unless
	// it blocked or ended it is still runnable, and the engine either queues it or returns it.
	Reschedule(k *Carrier, prev *Thread, why Cause) *Thread
	// IdleUntil returns when a CPU that Reschedule left idle should ask again, if nobody rings it. That is on the real
	// clock, or is wait.Never.
	IdleUntil(c *CPU) int64

	// Blocking says that k's thread has begun a wait of any kind, before anyone can wake it. limit may be nil.
	Blocking(k *Carrier, t *Thread, limit *wait.Limit)
	// Ending says that k's thread has ended, before anyone can join it.
	Ending(k *Carrier, t *Thread)
	// Changed follows a change to t's options. caller is as for Ready.
	Changed(t *Thread, caller *Carrier)

	// Watch is called by the monitor about once a [MonitorPeriod], while any CPU is busy. now is on the monitor's clock,
	// which stands still while the process is frozen.
	Watch(now int64)
	// Times returns how long t has run, and waited to run, so far.
	Times(t *Thread) (ran, waited int64)
	// Unstarted visits the threads that have never run, of which the core keeps no list. No CPU is in use meanwhile.
	Unstarted(visit func(*Thread))
}

// A Cause is why a thread has left its CPU.
type Cause uint8

// The causes.
const (
	ByYield Cause = iota
	ByBlock
	ByExit
	ByTick  // a tick interrupted it; its slice need not be over
	ByEager // it makes way for a child that [LocalQueue.Hasten] has put first
	ByWork  // it uses simulated time; only a Virtual engine sends a thread home for this
	byStray // its carrier has lost the CPU; the engine hears of that through Ready
)

// Timers is the part of an Engine that keeps the deadlines of waits. An engine gets it by embedding a timers.Heap, and
// makes the threads runnable whose deadlines pass.
type Timers interface {
	// StartTimer follows Blocking or Successor. Reschedule or TickBy comes next, so the engine can then ask for a tick.
	StartTimer(t *TCB, deadline int64)
	// StopTimer is called when the wait is over, for whatever reason.
	StopTimer(t *TCB)
	// NextTimer returns the earliest deadline, or wait.Never.
	NextTimer() int64
}

// A Direct engine has a Queue for each CPU, and switches directly from thread to thread. That is several
// times as fast as going home for Reschedule.
type Direct interface {
	// Queue is called once for each CPU, after Start.
	Queue(c *CPU) Queue
}

// A Queue is one CPU's share of a Direct engine. Its methods are called with the CPU's carrier locked.
//
// Push and Successor are short cuts. The core tries them while nothing else needs attention, and never while it is
// tracing. Either may decline, and the core then takes the long way, through the Engine.
type Queue interface {
	// Push stands in for Admit and Ready, for a thread that the running one has created or woken. It reports whether it
	// has queued t.
	Push(k *Carrier, t *Thread) bool
	// Successor stands in for Reschedule, and for Blocking too. It runs on prev's own stack and, if prev has blocked, with
	// a wait queue locked, so it must not wait for long. It may return a TCB that [Carrier.CanSwitchTo] allows, one that it
	// has from [CPU.Furnish] or, if prev has yielded, prev's own. It declines by returning nil, even after it has
	// chosen a thread. Blocking, if prev has blocked, and Reschedule then follow, with k still locked.
	Successor(k *Carrier, prev *Thread, why Cause) *TCB
	// TickBy follows a Successor whose prev has then started a timer. It sees that the CPU does not miss that.
	TickBy(k *Carrier, deadline int64)
}

// A LocalQueue is a Queue that holds its CPU's threads itself, in no order that a policy has chosen. So the core may ask it
// for a better one.
type LocalQueue interface {
	// Sliced reports whether the running thread has a slice, which could as well end now.
	Sliced() bool
	// Hasten is asked to put first an Eager thread that has just been created, and reports whether it has. If so the
	// creator leaves ByEager.
	Hasten(child *Thread) bool
	// Favour says that t, if it has just been queued, is likely to use what the running thread has left in the cache.
	Favour(t *Thread)
	// FavourPreempted says that the running thread is blocked on a Go lock, which a preempted thread probably holds.
	FavourPreempted()
	// Clear forgets every thread, when the runtime has stopped.
	Clear()
}

// A Stealer is an engine whose idle CPUs look for the work that busy ones leave waiting. Whenever it queues a thread on a busy CPU,
// other than in Push, it calls [Runtime.ShareWork]. idle.go explains how that wakes a thief.
type Stealer interface {
	// Steal is called again and again by an idle CPU, whose carrier is not locked. traffic says that, though it has
	// found nothing, it is worth looking again soon.
	Steal(k *Carrier, c *CPU) (stole, traffic bool)
	// Queued reports whether any CPU has a thread waiting in its queue. It takes no lock.
	Queued() bool
}

// A Lender is an engine under which the holder of a Mutex inherits its waiters' priorities.
type Lender interface {
	// Rank returns nil if wait queues should not serve t by priority. It takes no lock.
	Rank(t *Thread) *wait.Rank
	// Unlocked says that caller's thread no longer holds the Mutex whose queue is q. caller is not locked.
	Unlocked(q *wait.Queue, caller *Carrier)
}

// A Publisher is an engine whose policy may have values to show.
type Publisher interface {
	// Values returns those for t or, if that is nil, for the queue that serves a CPU. It is called outside the scheduler's locks.
	Values(t *Thread, cpu int) []Value
}

// A Value is one of those.
type Value struct {
	Name   string
	Number float64
}

// VirtualEpoch is where a Virtual engine's clock starts. A deadline of 0 would mean "do not wait".
const VirtualEpoch = 1

// A Virtual engine has a clock of its own. Its runtime has one CPU, however many the engine pretends to have, and that
// is only handed off if it has an Outside. There are no signals, so a thread leaves the CPU only when it calls weft.
//
// These are called by the running thread, outside the scheduler.
type Virtual interface {
	// Work uses d of CPU time.
	Work(t *TCB, d time.Duration)
	// Spin follows a failed attempt at a spin lock.
	Spin(t *TCB)
	// Choose is as for wait.Scheduler, and the same in every run. Unlike the rest it is called in the scheduler.
	Choose(t *TCB, n int) int
	// Step comes before each operation that other threads can observe, while any search is open; see wait.Step.
	Step(t *TCB, operation string, object any)
}
