package core

import (
	"strconv"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/policy"
)

// This is a whole thread. It is in pieces so that it costs little before it runs, and little after it ends.
//
//	Thread                  from Go until nobody refers to it; a uthread.Thread is exactly this
//	├─ Extra                only if it has options, or has failed
//	├─ EngineData           the engine's own record, such as the policy's Task, if it keeps one
//	└─ TCB                  from its first run to its end; then a later thread reuses it
//	   ├─ gort.Context      the stack, and the registers that a switch saves
//	   ├─ tick.Control      the mask count, and the way to its carrier
//	   ├─ wait.Waiter       its place in the queue of whatever it waits for
//	   └─ tcbExtra          only if it has been preempted, has Locals, or has changed its g or m
//
// A thread's keeper is whoever is responsible for it just now: the CPU that runs it or has it queued, or the waker who
// has taken it out of a wait queue. Only the keeper changes it, except where a field says otherwise.

// A Thread is the part of a thread that lasts. One is allocated for each, so it is kept to 112 bytes.
type Thread struct {
	// The keeper's. Anyone may load state.
	TCB     *TCB // nil before it first runs, and after it has ended
	state   uint32
	ViaHome bool // it is never switched to directly, nor away from, since it has a slice or an affinity of its own
	Daemon  bool // the runtime does not wait for it

	uncounted bool  // fixed: it was started as a Daemon; see spendCredit
	flags     uint8 // guarded by waiters

	// The engine's. Times are in nanoseconds, on its clock.
	ReadyAt int64 // when it last became runnable
	Waited  int64
	CPUTime int64
	Counts
	engineData unsafe.Pointer

	Func    func()     // until it starts
	waiters wait.Queue // the thread itself at the front, if it is in Park, and then its joiners
	extra   *Extra     // set under waiters, once the thread has been started

	// Fixed once it has been started.
	Runtime *Runtime
	ID      uint64
}

// Counts has the fields of uthread.ThreadStats that an engine counts.
type Counts struct {
	Switches                uint64
	Preemptions, Migrations uint32
}

// Bits of Thread.flags. Death is a flag and not a value of state, which a waker may overwrite as the runtime stops.
const (
	flagDetached = 1 << iota
	flagDead
	flagPermit // an Unpark that no Park has used
	flagGuest  // fixed; see guest.go
)

// EngineData returns the place in t for a pointer of the engine's. It is valid as long as an engine always names the same T.
//
//go:nocheckptr
func EngineData[T any](t *Thread) **T { return (**T)(unsafe.Pointer(&t.engineData)) }

// Extra is the part of a Thread that most do without. Others read it without a lock, so each field that changes while
// the thread lives is at most one word.
type Extra struct {
	// Its options. Those that have setters are written under Thread.waiters.
	Name          string
	Priority      int
	Estimate      time.Duration
	Quantum       time.Duration // 0 for the runtime's
	Nice          int32
	Weight        int32 // 0 if it follows from Nice
	Unpreemptible bool
	Affinity      policy.Affinity
	Periodic      *policy.Periodic

	// A periodic thread's own.
	Release time.Duration // of its current job
	Misses  int

	err      error         // what Join returns; set before the thread is Dead
	heritage gort.Heritage // what it inherits from its creator's g, such as profiler labels
	race     race.Context
}

// A TCB is a thread's control block, with its stack. It is 320 bytes, which is one of the allocator's sizes.
type TCB struct {
	// The Context, Control and Waiter. They come first, because the top of the stack points at the Context, and that is how
	// code finds its own TCB.
	waitState

	// The keeper's.
	Thread   *Thread // nil while the TCB is in a pool
	cpu      *CPU    // a copy of carrier().cpu, to save a load; valid while that is locked and not Lost
	Runtime  *Runtime
	nextFree *TCB // in a pool
	extra    *tcbExtra
	tied     bool // a direct switch to it must heed extra.directOn

	// The engine's.
	Woken    bool   // it has not run since it was
	TimerCPU int16  // whose Timers it uses, if each CPU has its own
	Timer    uint32 // for those Timers, under their lock; 0 if the thread has no timer
	Place    uint32 // in its queue

	index int32 // in Runtime.tcbs, under Runtime.mu
}

// waitState is a thread as package wait knows it. The alias leaves the name Thread free for a field.
type waitState = wait.Thread

// tcbExtra is the part of a TCB that most threads do without. It is dropped when the thread ends.
type tcbExtra struct {
	// The keeper's.
	registers *tick.Registers // from the last preemption
	baggage   gort.Baggage    // what it had in its carrier's g and m
	bound     *Carrier        // the only carrier that may run it, if it has locked its OS thread
	directOn  *Carrier        // the only carrier that may switch to it without going home; may be nil
	locals    locals

	eviction eviction // atomic; see evict.go
}

// State is where a thread is in its life. Package uthread has the same values under the same names.
type State uint32

// The states of a thread.
const (
	Nascent State = iota
	Runnable
	Running
	Blocked
	Dead
)

func (s State) String() string {
	if names := [...]string{"nascent", "runnable", "running", "blocked", "dead"}; int(s) < len(names) {
		return names[s]
	}
	return "State(" + strconv.FormatUint(uint64(s), 10) + ")"
}

// State returns t's state. Unless the caller is t's keeper, it may change at any moment.
func (t *Thread) State() State {
	if t.flags&flagDead != 0 {
		fence.Load() // whoever sees it dead sees all that it did
		return Dead
	}
	return State(atomic.LoadUint32(&t.state))
}

// SetState is for t's keeper. The core sets Blocked, and Runnable after a wake-up; the engine sets the rest.
func (t *Thread) SetState(s State) { fence.StoreRelease(&t.state, uint32(s)) }

var noExtra Extra

// Extra returns t's Extra for reading.
func (t *Thread) Extra() *Extra {
	if x := t.extra; x != nil {
		return x
	}
	return &noExtra
}

// OwnExtra returns t's Extra for writing. The caller has not started t, or is called by [Thread.Change].
func (t *Thread) OwnExtra() *Extra {
	if t.extra == nil {
		t.extra = new(Extra)
	}
	return t.extra
}

// Change calls set, which changes t's options, and tells the engine. It is for the program, and may switch threads.
func (t *Thread) Change(set func()) {
	s := tick.Enter()
	defer s.Leave()
	t.waiters.Lock()
	set()
	t.waiters.Unlock()
	r := t.Runtime
	r.Engine.Changed(t, r.carrierOf(s.Control))
	r.Duties.discharge(s)
}

// Rank returns nil unless wait queues serve t by priority.
func (t *Thread) Rank() *wait.Rank {
	if r := t.Runtime; r != nil && r.lender != nil {
		return r.lender.Rank(t)
	}
	return nil
}

// Label describes t, as in: thread 2 "worker".
func (t *Thread) Label() string {
	label := "thread " + strconv.FormatUint(t.ID, 10)
	if name := t.Extra().Name; name != "" {
		label += " " + strconv.Quote(name)
	}
	return label
}
