package dispatch

import (
	"errors"
	"strconv"

	"github.com/weft/weft/uthread/policy"
)

// What is said of a policy that gives a bad answer.

// ErrNoAffinity is why a thread with an affinity is refused under a policy that could not obey it.
var ErrNoAffinity = errors.New("it has an affinity, but the Policy does not know which CPU is asking; " +
	"make that a policy.Picker or a policy.Partitioner")

// notRunnable is for a task that a method has given up. e is its entry, or nil.
func notRunnable(method string, task *policy.Task, e *Entry) error {
	if e == nil {
		return errors.New("uthread: the Policy's " + method + " returned a Task (ID " + strconv.FormatUint(task.ID, 10) +
			") that is not runnable: it has ended, or is not one that Ready was given")
	}
	return errors.New("uthread: the Policy's " + method + " returned " + e.Thread.Label() + ", which is not runnable but " + e.Thread.State().String())
}

func notAllowed(method string, e *Entry, cpu int) error {
	return errors.New("uthread: the Policy's " + method + " put " + e.Thread.Label() + " on CPU " + strconv.Itoa(cpu) +
		", but its affinity is " + e.Affinity.String())
}

func noSuchCPU(method string, cpu, cpus int) error {
	return errors.New("uthread: the Policy's " + method + " returned CPU " + strconv.Itoa(cpu) +
		", but they are numbered from 0 to " + strconv.Itoa(cpus-1))
}

func badSlice(e *Entry) error {
	return errors.New("uthread: the Policy's Slice returned " + e.Slice.String() + " for " + e.Thread.Label() + "; it must be positive")
}

func lostThreads(n int) error {
	return errors.New("uthread: the Policy's Next returned nil with every CPU idle and no tick due, but it holds " +
		strconv.Itoa(n) + " runnable threads")
}
