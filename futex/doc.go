// Package futex has the Linux futex calls and the locks that sleep in them. It needs no weft runtime:
// any goroutine can use it.
//
// A futex is a 32-bit word of ordinary memory, with a queue of sleeping threads that the kernel keeps
// under the word's address. The word means whatever the program says it means, and changes by atomic
// instructions. The kernel is asked only to put a thread to sleep if the word still holds a given value
// ([Wait]), to wake sleepers ([Wake]), or to move them to another word's queue ([Requeue]). These calls
// allocate nothing unless they fail, but passing a word to them makes it live on the heap, where its
// address cannot change.
//
// # Locks
//
// None of the locks enters the kernel unless two threads want it at once. Read them in this order:
//
//	Mutex          three states: free, locked, contended
//	CountingMutex  a lock bit and an exact count of waiters
//	TwoPhaseMutex  spins briefly, then sleeps
//	Cond           a condition variable whose Broadcast requeues
//	SharedMutex    a Mutex for memory that several processes map
//
// Like [sync.Mutex], they have no owner, are not recursive, and order memory: what was written before
// an Unlock is visible after the next Lock. They are not fair, since a running thread can take a lock
// ahead of the sleeper that was woken for it. If the kernel refuses a futex call, as under a seccomp
// filter, they panic with its error.
//
// # What a sleeper costs
//
// A waiter occupies an OS thread for as long as it sleeps. Other goroutines and the garbage collector
// carry on, but Go ends a program that has more than 10,000 threads (see
// [runtime/debug.SetMaxThreads]), and does not report a deadlock among threads that sleep in the
// kernel. For a crowd of goroutines use package sync. For weft threads use package sync2, whose locks
// give the CPU to another thread.
package futex
