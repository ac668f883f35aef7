package policy

import (
	"cmp"
	"fmt"
	"time"
)

// A class is a kind of task under EDF and RateMonotonic. Each displaces those after it.
type class uint8

const (
	hard class = iota
	soft
	background
)

func classOf(t *Task) class {
	switch {
	case t.Periodic == nil:
		return background
	case t.Periodic.Hard:
		return hard
	}
	return soft
}

func (c *Periodic) deadline() time.Duration { return cmp.Or(c.Deadline, c.Period) }

// refusePinned is the first part of a test for admission. The rest assumes that a hard task can use whichever CPU is free.
func refusePinned(t *Task, cpus int) error {
	if cpus == 1 || t.Affinity == (Affinity{}) {
		return nil
	}
	return fmt.Errorf("%w: it has an affinity, which the test for admission cannot allow for; make it soft", ErrRefused)
}
