package policy

import "time"

// The interfaces of a policy that knows its CPUs, which are numbered from 0.

// A Picker has one queue for all the CPUs, and wants to know which is asking.
type Picker interface {
	// NextOn is called in place of Next. It must return a task whose Affinity allows cpu, or nil to leave that CPU idle.
	// In simulated time CPUs ask in order. An idle one asks again whenever any task has come, gone or changed, or the policy's timer has fired.
	NextOn(cpu int, now time.Duration) *Task
}

// A Partitioner keeps a queue for each CPU. Each queue is a whole [Policy] for a machine of one CPU, with whichever
// optional interfaces it needs, and may also be a [Placer] and a [Balancer].
//
// Each queue gets one call at a time. But in real time there is no lock over them all, so whatever they share
// they must reach with atomic operations. A task is in the care of one queue at a time, and takes its Data with it.
// No priority is inherited under such a policy: [Prioritizer] is ignored.
type Partitioner interface {
	// Queue is called once for each CPU, after Start, and returns a policy that no other CPU has. That may keep loads.
	Queue(cpu int, loads Loads) Policy
}

// Loads tells a queue how busy every CPU is. In real time an answer may be out of date as soon as it is given.
type Loads interface {
	// CPUs returns how many there are.
	CPUs() int
	// Of returns the load of one.
	Of(cpu int) Load
}

// A Load sums up the tasks that a CPU runs or has waiting.
type Load struct {
	Tasks  int
	Weight int
}

// A Placer is a CPU's queue that chooses where tasks go as they become runnable. Without it a woken task stays where it was,
// and a new one goes to the CPU with the fewest tasks.
type Placer interface {
	// Place returns a CPU that t's Affinity allows, whose queue is then given t. It is asked of the queue that t blocked in. For a
	// new task it is asked of the creator's, before Admit. by is the CPU of the thread that woke or created t, or -1 if none did.
	Place(t *Task, by int, now time.Duration) int
}

// A Balancer is a CPU's queue that takes waiting tasks from other queues, and gives up its own. Without it they stay where they
// were placed.
type Balancer interface {
	// Donors returns the CPUs to ask for a task, in order; the first to give one is the last to be asked. It is called when
	// this CPU has nothing to run and another has a task waiting, and when a slice ends here; in real time, at other ticks too.
	// The slice may be reused by the next call.
	Donors(now time.Duration) []int
	// Donate removes and returns a waiting task whose Affinity allows cpu, or returns nil. That CPU's queue is given it as Migrated.
	Donate(cpu int, now time.Duration) *Task
}
