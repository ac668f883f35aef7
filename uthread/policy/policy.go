package policy

import (
	"math"
	"strconv"
	"time"

	_ "github.com/weft/weft/internal/platform" // refuses an unsupported system
)

// A Policy holds the runnable threads and decides which runs next. One instance serves all the CPUs
// of a runtime, unless it is a [Partitioner]. Two methods make a complete policy; the other interfaces of this package are optional.
//
// The runtime makes one call at a time, with interrupts masked, so a policy needs no locks. It must
// not block or call into uthread or sync2. now is the runtime's clock and never goes back.
type Policy interface {
	// Ready hands over a task that has become runnable.
	Ready(t *Task, why Reason, now time.Duration)
	// Next removes and returns the task that should run, or nil to leave the CPU idle.
	Next(now time.Duration) *Task
}

// A Task is a thread as a policy sees it. The runtime writes every field but Data, and brings them
// up to date before each call that is given the task. The CPUTime of a running task is up to date in every call.
type Task struct {
	ID       uint64        // unique in its runtime
	Name     string        // empty if the thread has none
	Priority int           // higher runs first; includes what the thread inherits through a Mutex
	Nice     int           // from -20 to 20; higher gets less
	Estimate time.Duration // the CPU time that the thread expects to need in all; 0 if unknown
	Quantum  time.Duration // the thread's own time slice, or Forever; 0 if it has none
	CPUTime  time.Duration // the time it has run so far
	Periodic *Periodic     // nil unless the thread is periodic
	Release  time.Duration // when a periodic thread's current job was released
	Data     any           // the policy's own; nil at first
	Weight   int           // its claim on a shared CPU, from 1 to MaxWeight: its own, or else NiceWeight(Nice)
	Affinity Affinity      // the CPUs that it may run on
	LastCPU  int           // where it runs, or ran last; -1 until it has run
}

// Periodic describes a thread that does one job in each period.
type Periodic struct {
	Period   time.Duration // the time from one release to the next
	Budget   time.Duration // the CPU time that one job needs at most
	Deadline time.Duration // how long after its release a job must end; 0 means Period
	Hard     bool          // admit the thread only if its deadlines can be met, and hold it to its budget
}

// Reason says why a task became runnable or stopped being so.
type Reason uint8

// The reasons given to [Policy.Ready], and Blocked and Ended to [Observer.Left].
const (
	Created   Reason = iota // it has not run yet
	Woken                   // it was blocked or asleep
	Yielded                 // it gave up the CPU of its own accord
	Expired                 // it used its whole slice
	Displaced               // a task that outranks it took its CPU
	Blocked                 // it waits or sleeps
	Ended                   // it will never run again
	Migrated                // it was waiting in another CPU's queue; see Balancer
)

var reasonNames = [...]string{"created", "woken", "yielded", "expired", "displaced", "blocked", "ended", "migrated"}

// String returns the name of the constant in lower case.
func (r Reason) String() string {
	if int(r) < len(reasonNames) {
		return reasonNames[r]
	}
	return "Reason(" + strconv.Itoa(int(r)) + ")"
}

// Forever is a slice that does not end, or a time that never comes.
const Forever time.Duration = math.MaxInt64

// Machine describes the runtime that a policy serves.
type Machine struct {
	CPUs    int
	Quantum time.Duration // the configured slice; Forever if there is none
}

// A Starter makes a fresh instance of itself for each runtime, so that one value can configure many.
// A policy that is not a Starter is used as it is, and must serve one runtime at a time.
type Starter interface {
	// Start returns the instance to use, or an error that names what is wrong with the settings.
	Start(m Machine) (Policy, error)
}

// A Slicer chooses time slices. Without it a task gets its own Quantum, or else the machine's.
type Slicer interface {
	// Slice returns how long t, which Next has just returned, may run: more than 0, or Forever.
	// At the end of it t comes back to Ready as Expired, even if no other task waits.
	Slice(t *Task, now time.Duration) time.Duration
}

// A Preempter takes the CPU from a running task for a better one. Whenever a task becomes runnable,
// a setting changes or the policy's timer fires and no CPU is idle, the runtime finds the running
// task of the lowest rank and displaces it if the best waiting task outranks it.
type Preempter interface {
	// Peek returns the task that Next would, without removing it.
	Peek(now time.Duration) *Task
	// Outranks reports whether a should run in preference to b. Either may be running or waiting.
	// It is false for equals. In simulated time a may also be about to arrive, if it is not new or its Data has
	// been set; a wrong answer then can only change the order of a tie.
	Outranks(a, b *Task) bool
}

// An Observer is told when a running task stops being runnable.
type Observer interface {
	// Left is called with Blocked or Ended.
	Left(t *Task, why Reason, now time.Duration)
}

// An Updater is told when a task's Priority, Nice or Quantum has changed. Its Weight may have changed with its Nice.
type Updater interface {
	// Changed is called for a task in any state: waiting in the policy, running or blocked.
	Changed(t *Task, now time.Duration)
}

// A Timer has work to do at times of its own choosing.
//
// Its timer does not run while no task is runnable or running, and in real time it may be late.
// Tick must therefore make up for every tick that it missed. After an idle spell, an overdue Tick
// comes before the next Ready. A task that the policy holds back from Next still counts as runnable.
type Timer interface {
	// NextTick returns when Tick is next due, or Forever. It is asked again after every other call.
	NextTick() time.Duration
	// Tick is called once that time has come, with the tasks that hold a CPU. At one instant it comes
	// before slices expire and sleepers wake. It must move NextTick past now.
	Tick(running []*Task, now time.Duration)
}

// An Admitter may refuse a thread.
type Admitter interface {
	// Admit is called once for each new task, before Ready. If it returns an error the thread never
	// runs, and joining it returns that error.
	Admit(t *Task, now time.Duration) error
}

// A Prioritizer ranks tasks by their Priority field. Under such a policy sync2.Mutex lends a waiter's
// priority to its holder, and Mutex, Cond and Semaphore wake their highest waiter first.
type Prioritizer interface {
	// Prioritizes reports whether that should be so.
	Prioritizes() bool
}

// A Publisher lets its state be seen. Programs read the values through uthread, and traces show them as counters.
type Publisher interface {
	// Publish calls put with each value that the policy has for t or, if t is nil, for itself. t has been given to
	// Ready, and may be in any state but ended. Publish must change nothing that decides who runs.
	Publish(t *Task, put func(name string, value float64), now time.Duration)
}
