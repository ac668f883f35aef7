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
	next := link.nextTimer()
	// A real clock might well have got there, so a moment's polling is enough.
	near := others == search.Polling && w.outlasts(w.busy) && next-link.now <= int64(w.busy)*stepTime
	switch overdue := near || w.busy > w.MaxSteps/2 || w.hurried && w.busy > laterPatience || w.outlasts(w.polled); {
	case next == 0:
		return search.Withheld
	case others == search.Standing || next <= link.now && !overdue:
		return search.Free
	case overdue:
		if w.pressed = true; next > link.now && w.finding == nil && !near {
			w.early, w.hurried = true, w.hurried || others == search.Working && !w.outlasts(w.polled)
		}
		return search.Pressing
	case w.Timeouts:
		return search.Costly
	}
	return search.Withheld
}

const (
	// laterPatience is how many Points may go by between moves of the clock, once it has had to move.
	laterPatience = 200
	// stepTime is how long a step could take in real time.
	stepTime = int64(100 * time.Nanosecond)
)

// outlasts reports whether so many Points are more than a loop that polls is given.
func (w *World) outlasts(points int) bool {
	return points > w.MaxSteps/20 || w.pressed && points > laterPatience
}
