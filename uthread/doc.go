// Package uthread runs ordinary Go code on user-level threads that are not goroutines.
//
// A thread is a stack and a control block. A CPU is the right to run one thread at a time; a runtime has
// [Config.CPUs] of them. A carrier is a goroutine locked to an OS thread, which holds a CPU and runs
// threads on it. SIGALRM ends a thread's time slice, unless the thread has masked it with timer.Mask.
//
//	err := uthread.Run(uthread.Config{CPUs: 1}, func() {
//		t := uthread.Go(func() { fmt.Println("hello from", uthread.Self()) })
//		t.Join()
//	})
//
// Threads wait cheaply in this package and in package sync2. They may also block in the Go runtime or the
// kernel, on a Go channel or a file, say. That blocks the carrier, and after a millisecond or two its CPU
// is handed to a spare one; [Blocking] does so at once.
//
// Who runs next is up to a policy from package policy, or one of your own. With [Config.Virtual] the same
// threads and policy run on a simulated clock.
//
// This package is only the API. To read the scheduler, start at uthread/internal/core, which runs the threads, and go on to
// an engine under uthread/internal/engine, which chooses them.
package uthread
