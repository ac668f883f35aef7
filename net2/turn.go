package net2

import (
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A turn is the right to write to a socket, which keeps each Write in one piece. It is no Mutex, since waiting for it must be like
// waiting for room: a deadline or Close ends that, and it is never taken for a deadlock. So its end counts as an edge.
type turn socket

// take needs a Section.
//
//go:norace
func (t *turn) take() bool {
	if t.writers.Add(1) != 1 {
		return false
	}
	if thread := wait.ThreadOf(tick.Current()); thread != nil {
		thread.Duty = t
	}
	return true
}

func (t *turn) end() {
	section := tick.Enter()
	defer section.Leave()
	if thread := wait.ThreadOf(section.Control); thread != nil {
		thread.Duty = nil
	}
	t.Discharge(section)
}

// Discharge is for wait.Duty, so that a thread which is dropped does not keep the turn.
func (t *turn) Discharge(section tick.Section) {
	if t.writers.Swap(0) > 1 {
		t.sides[writing].stir(section)
	}
}
