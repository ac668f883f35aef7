// Package sync2 has locks, from test-and-set up, and what is built on them.
//
// The blocking types suspend a thread and let its CPU run another. One value may be shared by the threads
// of several runtimes and by ordinary goroutines, which sleep instead. Every wait has a form
// with a timeout, measured on the thread's own clock, and a form with a context. An operation that can
// go ahead at once does so even if its timeout or context has already passed.
//
// The spinning locks keep the CPU while they wait. They are here to be read and compared; [Mutex] is the
// one to use.
//
// Zero values work unless a type has a constructor, and none may be copied after first use. Misuse panics
// with the cause. A tick handler may call anything that does not block.
package sync2
