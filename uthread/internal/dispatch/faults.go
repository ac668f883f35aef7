package dispatch

import (
	"errors"
	"strconv"

	"github.com/weft/weft/uthread/policy"
)

// What is said of a policy that gives a bad answer.

// notRunnable is for a task from Next. e is its entry, or nil.
func notRunnable(task *policy.Task, e *Entry) error {
	if e == nil {
		return errors.New("uthread: the Policy's Next returned a Task (ID " + strconv.FormatUint(task.ID, 10) +
			") that is not runnable: it has ended, or is not one that Ready was given")
	}
	return errors.New("uthread: the Policy's Next returned " + e.Thread.Label() + ", which is not runnable but " + e.Thread.State().String())
}

func badSlice(e *Entry) error {
	return errors.New("uthread: the Policy's Slice returned " + e.Slice.String() + " for " + e.Thread.Label() + "; it must be positive")
}

func lostThreads(n int) error {
	return errors.New("uthread: the Policy's Next returned nil with every CPU idle and no tick due, but it holds " +
		strconv.Itoa(n) + " runnable threads")
}
