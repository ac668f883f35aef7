// Package search is the seam between package uthread, which runs a program one step at a time, and package
// explore, which decides the steps.
package search

import "errors"

// Package uthread sets these.
var (
	// Open makes the calling goroutine the carrier of a Session.
	Open func() (Session, error)
	// Current returns the Session that runs the calling thread, or nil.
	Current func() Session
)

// A Session runs one program many times, on one simulated CPU.
type Session interface {
	// Run runs program as thread 1, "main", until every thread but the daemons has ended, asking choose at
	// every Point. It returns a *Fault, a deadlock report, ErrAborted or ErrOutside. No thread, timer or waiter is
	// left afterwards, and the locks of dropped threads are free. Only the goroutine that opened the session may
	// call Run or Close.
	//
	// choose returns an index into Choices, or a negative number to abort. It runs inside the scheduler, hidden
	// from the race detector, and must not panic, keep the Point or call into uthread or sync2.
	Run(program func(), choose func(*Point) int) error
	// Close frees the session.
	Close()

	// Site returns the program's file and line at the present Point, or "". It is slow, and for choose.
	Site() string
	// Name returns the name of a thread of the present run, or "". It is for choose.
	Name(thread uint64) string

	// SetOwner leaves a value for the session's threads, and Owner returns it.
	SetOwner(any)
	Owner() any
	// Changed says that the running thread has changed a Cell, which may end another's waiting loop.
	Changed()
	// Fail gives the running thread a Fault, and ends the run before its next Point.
	Fail(err error)

	// Stack returns Go's traceback of whatever the session is running now. Any goroutine may call it.
	Stack() string
}

// A Point is a place at which the next thread to run is chosen. The same program and choices give the same points.
type Point struct {
	Thread    uint64 // the one that has been running
	Threads   int    // how many the run has created; they are numbered from 1
	Kind      Kind
	Operation string // as in "Mutex.Lock"; empty for Ended
	Object    any    // a pointer to what it operates on, or nil
	// Done is set if the Operation of a Before has happened already, and the Point is before whatever follows it.
	Done bool
	// Repeats is how many times in a row Thread has looked again at something that has not changed. When that
	// reaches MaxRepeats it is taken to be waiting, and has Spun.
	Repeats int

	// Choices is empty if the run is deadlocked. The first is what happens by default.
	Choices []Choice
	// Free is how many Choices, from the first, are not preemptions. The rest stop a thread that could go on, let
	// time pass while one could run, or run a thread that has yielded before the others have had their turns.
	// So a waiting loop has few schedules with few preemptions.
	Free int
}

// MaxRepeats is the length at which a loop that only looks is taken for a wait.
const MaxRepeats = 200

// Kind says why there is a Point.
type Kind uint8

// The kinds of Point. Their values go into the fingerprints of schedules.
const (
	Before  Kind = iota // Thread is about to do Operation
	Yielded             // it has called Yield
	Spun                // it has failed at a spin lock, or seems to wait in a loop
	Blocked             // it waits in Operation
	Ended               // it has ended
)

// A Choice is a thread that could run next.
type Choice struct {
	Thread uint64
	// Timeout is set if the thread is asleep or in a timed wait. Choosing it moves the clock to its deadline.
	Timeout bool
}

// A Fault is the failure of one thread.
type Fault struct {
	Thread uint64
	Err    error    // a *uthread.PanicError, ErrTestEnded or the argument of Fail
	Sites  []string // the program's files and lines on the thread's stack, innermost first
}

func (f *Fault) Error() string { return f.Err.Error() }
func (f *Fault) Unwrap() error { return f.Err }

var (
	// ErrAborted is returned by Run when choose has aborted.
	ErrAborted = errors.New("aborted")
	// ErrOutside is returned by Run when something other than the program's threads has woken or started one.
	ErrOutside = errors.New("a goroutine, a real timer or another runtime woke or started a thread")
	// ErrTestEnded is the Fault of a thread that ends in package testing.
	ErrTestEnded = errors.New("it called FailNow or SkipNow on a test; see that test's log")
)
