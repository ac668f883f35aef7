// Package policy decides which thread runs next.
//
// A policy is a waiting room. The runtime puts a [Task] in with Ready when its thread can run, and takes
// one out with Next when a CPU is free. A task that is running or blocked is not in the room:
//
//	           Ready(Created)            Next
//	new thread --------------> waiting --------> running --------> ended
//	                            ^   ^             |   |   Left(Ended)
//	                            |   +-------------+   |
//	               Ready(Woken) |   Ready(Yielded,    | Left(Blocked)
//	                            | Expired, Displaced) |
//	                            +------ blocked <-----+
//
// One room serves all the CPUs, or else each CPU has its own. The runtime makes one call to a room at a time, and
// passes the time in. So a policy is a plain data structure, with no locks, threads or clock, and the same code runs
// in real time, in simulated time and in a unit test.
//
// [FIFO], [RoundRobin], [Priority], [SRPT], [MLFQ], [TextbookMLFQ], [BSD], [Lottery], [Stride], [EEVDF], [EDF] and
// [RateMonotonic] are built in. Each allocates at most when it first sees a task, and takes O(1) or O(log n) time for each
// task that it moves. Each uses Task.Data, so a policy that wraps one must leave that field alone.
//
// To write your own, implement the two methods of [Policy], and then whichever you need of [Starter],
// [Slicer], [Preempter], [Observer], [Updater], [Timer], [Admitter], [Prioritizer] and [Publisher]. For one that
// knows its CPUs there are [Picker], [Partitioner], [Placer] and [Balancer].
package policy
