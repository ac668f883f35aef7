// Package search is the seam between package uthread, which runs a program one step at a time, and package
// explore, which decides the steps.
package search

import "errors"

// Open makes the calling goroutine the carrier of a Session. Package uthread sets it.
var Open func() (Session, error)

// A Session runs one program many times, on one simulated CPU. Only the goroutine that opened it may use it.
type Session interface {
	// Run runs program as thread 1, "main", until every thread but the daemons has ended, asking choose at
	// every Point. It returns the first panic of any thread, a deadlock report, ErrAborted or ErrOutside.
	// No thread, timer or waiter is left afterwards, and the locks of dropped threads are free.
	//
	// choose returns an index into Choices, or a negative number to abort. It runs inside the scheduler, hidden
	// from the race detector, and must not panic, keep the Point or call into uthread or sync2.
	Run(program func(), choose func(*Point) int) error
	// Site returns the program's file and line at the present Point, or "". It is slow.
	Site() string
	// Name returns the name of a thread of the present or last run, or "".
	Name(thread uint64) string
	// Close frees the session.
	Close()
}

// A Point is a place at which the next thread to run is chosen. The same program and choices give the same points.
type Point struct {
	Thread    uint64 // the one that has been running
	Kind      Kind
	Operation string // as in "Mutex.Lock"; empty for Ended
	Object    any    // a pointer to what it operates on, or nil
	// Choices is never empty. The first is what happens by default, and is not a Preemption.
	Choices []Choice
}

// Kind says why there is a Point.
type Kind uint8

// The kinds of Point.
const (
	Before  Kind = iota // Thread is about to do Operation
	Yielded             // it has yielded, or failed at a spin lock
	Blocked             // it waits in Operation
	Ended               // it has ended
)

// A Choice is a thread that could run next.
//
// A thread that spins, or keeps yielding, is left out until the others have had a turn, so a waiting loop
// does not make the number of schedules infinite.
type Choice struct {
	Thread uint64
	// Timeout is set if the thread is asleep or in a timed wait. Choosing it moves the clock to its deadline.
	Timeout bool
	// Preemption is set if choosing it stops a thread that could go on, or lets time pass while one could run.
	Preemption bool
}

var (
	// ErrAborted is returned by Run when choose has aborted.
	ErrAborted = errors.New("aborted")
	// ErrOutside is returned by Run when something other than the program's threads has woken or started one.
	ErrOutside = errors.New("a goroutine or another runtime woke or started a thread")
)
