package search

// A Point is a place at which the next thread to run is chosen. The same program and choices give the same points.
type Point struct {
	Thread    uint64 // the one that has been running
	Threads   int    // how many the run has created; they are numbered from 1
	Kind      Kind
	Operation string // as in "Mutex.Lock"; empty for Ended
	Object    any    // a pointer to what it operates on, or nil
	// Delta is what the Operation adds to the count of a WaitGroup, or 0 if that is not known. It is in no fingerprint.
	Delta int
	// Done is set if the Operation of a Before has happened already, and the Point is before whatever follows it.
	Done bool
	// Repeats is how many times in a row Thread has looked again at something that has not changed. When that
	// reaches MaxRepeats it is taken to be waiting, and has Spun.
	Repeats int
	// Changes is how many times the run has changed a Cell. It is 0 if Kind is Choosing.
	Changes uint64

	// Choices is empty if the run is deadlocked. The first is what happens by default.
	Choices []Choice
	// Free is how many Choices, from the first, are not preemptions. The rest stop a thread that could go on, let
	// time pass while one could run, or run a thread that has yielded before the others have had their turns.
	// So a waiting loop has few schedules with few preemptions.
	Free int

	// Values is how many there are to pick from, if Kind is Choosing. Thread is then the only one of the Choices.
	Values int
}

// MaxRepeats is the length at which a loop that only looks is taken for a wait.
const MaxRepeats = 200

// Kind says why there is a Point.
type Kind uint8

// The kinds of Point. Their values go into the fingerprints of schedules.
const (
	Before   Kind = iota // Thread is about to do Operation
	Yielded              // it has called Yield
	Spun                 // it has failed at a spin lock, or seems to wait in a loop
	Blocked              // it waits in Operation
	Ended                // it has ended
	Choosing             // it wants a value, and runs on with that
)

// A Choice is a thread that could run next.
type Choice struct {
	Thread uint64
	// Timeout is set if the thread is asleep or in a timed wait. Choosing it moves the clock to its deadline.
	Timeout bool
}
