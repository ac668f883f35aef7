package world

import (
	"time"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// When simulated time passes.

// A clock is the part of a run that decides it.
type clock struct {
	busy    int  // Points since thread 1 last ran
	polled  int  // how many more of the latest of those were polling than working
	pressed bool // it has had to move while threads could run
	early   bool // to a timer that was not due, before anything had failed
	hurried bool // and they did not even seem to be waiting for it
}

// Early reports whether a timer of the last run fired while threads could run. If they were not waiting for it, more steps would show that.
func (w *World) Early() bool { return w.early }

// slack is how late timers are, so that those which are due at nearly the same time come in any order.
const slack = int64(time.Microsecond)

//go:norace
func (w *World) moveClock() {
	if next := link.nextTimer(); next > link.now {
		link.now = next + slack
	}
	if w.busy, w.polled = 0, 0; w.returned != 0 {
		w.overtime++
	}
}

// Alarm is a part of search.World.
func (w *World) Alarm(others search.Activity) search.Terms {
	w.busy++
	if others == search.Polling {
		w.polled++
	} else if w.polled > 0 {
		w.polled--
	}
	switch next, overdue := link.nextTimer(), w.isOverdue(); {
	case next == 0:
		return search.Withheld
	case others == search.Standing || next <= link.now && !overdue:
		return search.Free
	case overdue:
		if w.pressed = true; next > link.now && w.finding == nil {
			w.early, w.hurried = true, w.hurried || others == search.Working && !w.pollsTooLong()
		}
		return search.Pressing
	case w.Timeouts:
		return search.Costly
	}
	return search.Withheld
}

// laterPatience is how many Points may go by between moves of the clock, once it has had to move.
const laterPatience = 200

func (w *World) isOverdue() bool {
	return w.busy > w.MaxSteps/2 || w.hurried && w.busy > laterPatience || w.pollsTooLong()
}

func (w *World) pollsTooLong() bool {
	return w.polled > w.MaxSteps/20 || w.pressed && w.polled > laterPatience
}
