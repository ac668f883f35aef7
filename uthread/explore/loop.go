package explore

import (
	"math"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// A loop is the latest moves of a thread, if they have only looked at things that nobody has changed since.
//
// A waiting loop can go round any number of times, so with no bound on preemptions it has schedules without end. The
// reduced search therefore treats a thread that waits in one as blocked, until something that it has looked at changes.
type loop struct {
	looked  footprint
	sites   map[uint64]bool
	repeats []int // the moves since the last that was at a new site
	yields  int   // among those
	waiting bool
}

// waitingYields is how often a loop that only looks must yield before it is taken for a wait.
const waitingYields = 32

// noteLoops is for the end of a move.
func (h *history) noteLoops(p *search.Point) {
	m, at, l := h.current(), len(h.moves)-1, &h.thread(p.Thread).loop
	if !m.changes && l.sites[m.sites] {
		l.repeats = append(l.repeats, at)
		if p.Kind == search.Yielded {
			l.yields++
		}
		if l.waiting = l.waiting || l.yields >= waitingYields || p.Kind == search.Spun && p.Repeats >= search.MaxRepeats; l.waiting {
			for _, i := range l.repeats {
				h.moves[i].vain = true
			}
			l.repeats = l.repeats[:0]
		}
	} else {
		l.extend(m)
		h.endLoops(at)
	}
	if m.spun {
		l.looked.merge(m.footprint)
		l.waiting = true
	}
}

// extend takes in a move that is not a repeat.
func (l *loop) extend(m *move) {
	if m.changes {
		*l = loop{}
		return
	}
	if l.sites == nil {
		l.sites = map[uint64]bool{}
	}
	l.looked.merge(m.footprint)
	l.sites[m.sites], l.repeats, l.yields, l.waiting = true, l.repeats[:0], 0, false
}

// endLoops ends the other threads' loops in which a move may make a difference.
func (h *history) endLoops(at int) {
	m := &h.moves[at]
	for i := range h.threads {
		t := &h.threads[i]
		if (t.loop.sites != nil || t.loop.waiting) && uint64(i+1) != m.thread && m.conflicts(t.loop.looked, math.MaxInt) {
			if t.loop.waiting {
				t.enabler = at
			}
			t.loop = loop{}
		}
	}
}
