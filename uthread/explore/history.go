package explore

import (
	"math"
	"slices"
	"strings"

	"github.com/weft/weft/uthread/internal/engine/search"
)

// A move is what a thread does from when it is chosen until another could be. That is one operation, or several if the
// thread is masked or alone.
type move struct {
	footprint
	thread  uint64
	enabler int    // the move that started or woke the thread, or none
	changes bool   // it did more than look
	sites   uint64 // a hash of what it looked at, and from where
	spun    bool   // it failed at a spin lock
	vain    bool   // it went round a waiting loop once more, and so its place in the run does not matter

	groupSteps []groupStep
	dones      []int // if a WaitGroup woke the thread, the moves that lowered its count: it needed them all
}

// A groupStep is an Add, Done or Wait that was taken to be orderly, which a [ledger] checks after the run.
type groupStep struct {
	group   int
	delta   int  // 0 for a Wait
	blocked bool // the Wait goes on in a later move
}

const none = -1

// An operation is a step that a thread is about to make. The zero value is none, as when the thread is new.
type operation struct {
	name   string
	object int    // 0 if the Point names none
	site   uint64 // the call stack, if the operation may only look
	delta  int    // as in the Point
	begun  bool   // the thread has blocked in it
}

// A history turns the Points of a run into its moves.
type history struct {
	moves   []move // the last is under way
	threads []threadHistory
	objects map[any]int
	doing   operation
	changes uint64 // of Cells, before that operation

	locked   map[int]bool   // the objects whose last write was a TryLock
	children map[int]uint64 // the objects that are threads
	dones    map[int][]int  // the moves that have lowered each WaitGroup

	wary bool // some run has used a WaitGroup in a way that is not orderly; it outlasts reset
}

type threadHistory struct {
	next    operation
	blocked bool // or yet to be seen
	ended   bool
	enabler int // of its next move
	cond    int // a Cond whose queue it has entered without blocking, and which any later step may look at
	loop    loop
	dones   []int // of its next move
}

func (h *history) reset() {
	*h = history{moves: h.moves[:0], threads: h.threads[:0], objects: map[any]int{nil: 0},
		locked: map[int]bool{}, children: map[int]uint64{}, dones: map[int][]int{}, wary: h.wary}
}

func (h *history) current() *move                  { return &h.moves[len(h.moves)-1] }
func (h *history) thread(id uint64) *threadHistory { return &h.threads[id-1] }

// known returns how many objects have appeared.
func (h *history) known() int { return len(h.objects) - 1 }

func (h *history) number(object any) int {
	n, seen := h.objects[object]
	if !seen {
		n = len(h.objects)
		h.objects[object] = n
	}
	return n
}

// begin starts the move of a thread that has been chosen. A timeout moves the clock, which any thread may read.
func (h *history) begin(c search.Choice) {
	t := h.thread(c.Thread)
	h.moves = append(h.moves, move{thread: c.Thread, enabler: t.enabler, changes: c.Timeout, footprint: footprint{everything: c.Timeout}})
	h.current().dones = t.dones
	h.doing, t.blocked, t.enabler, t.dones = t.next, false, none, nil
}

// reach takes in a Point, and reports whether it ends the move.
func (h *history) reach(p *search.Point) (ended bool) {
	for len(h.threads) < p.Threads {
		h.threads = append(h.threads, threadHistory{blocked: true, enabler: none})
	}
	if len(h.moves) == 0 {
		h.begin(search.Choice{Thread: p.Thread})
	}
	if p.Kind == search.Choosing {
		h.current().changes = true
		return false
	}
	h.settle(p)
	h.foresee(p)
	if len(p.Choices) == 1 && p.Choices[0] == (search.Choice{Thread: p.Thread}) && p.Kind != search.Blocked {
		h.doing = h.thread(p.Thread).next
		return false
	}
	h.noteWakeUps(p)
	h.noteLoops(p)
	return true
}

// settle adds the operation that has just been done to the move. What came of it shows in p.
func (h *history) settle(p *search.Point) {
	m, t, op := h.current(), h.thread(p.Thread), h.doing
	changed := p.Changes != h.changes
	h.changes, m.spun = p.Changes, false
	if t.cond != 0 {
		h.write(t.cond)
	}
	if op.name == "Cond.Wait" && p.Kind != search.Blocked {
		t.cond = op.object
	}
	m.sites = scramble(m.sites + op.site + uint64(op.object))
	switch e := effectOf(op.name); {
	case op.name == "":
	case op.name == "Join" && waitsWithoutLimit(p): // it comes to the same before the other thread's end as after
	case op.object == 0 || e == touchesAnything:
		h.touchEverything()
	case e == seesAnything:
		m.everything = true
	case e == reads, e == mayWrite && !changed, e == triesLock && h.locked[op.object], e == spins && p.Kind == search.Spun:
		m.add(access{op.object, reading})
		m.spun = e == spins
	case e == sharesLock && !op.begun && p.Kind != search.Blocked:
		h.touch(op.object, reading)
	case e == counts && !h.wary:
		h.count(op, p)
	default:
		h.write(op.object)
		h.locked[op.object] = e == triesLock
	}
}

// count settles a step on a WaitGroup. Where deltas are known it takes the group to be orderly, as [ledger] defines that, and
// then an Add conflicts with nothing. Where they are not, an Add is a write.
func (h *history) count(op operation, p *search.Point) {
	m, step := h.current(), groupStep{group: op.object, delta: op.delta}
	switch {
	case op.name == "WaitGroup.Wait":
		step.blocked = p.Kind == search.Blocked
		if waitsWithoutLimit(p) && strings.HasSuffix(p.Operation, op.name) { // and not in something that follows with no step
			h.touch(op.object, queueing)
		} else {
			h.touch(op.object, reading)
		}
	case op.begun: // an Add or Done does not block, so this is something that followed it with no step
		h.write(op.object)
		return
	case op.name == "WaitGroup.Done" || op.delta < 0:
		h.touch(op.object, lowering)
		h.dones[op.object] = append(h.dones[op.object], len(h.moves)-1)
	case op.delta > 0:
		m.changes = true
	default:
		h.write(op.object)
	}
	if op.delta != 0 || op.name == "WaitGroup.Wait" {
		m.groupSteps = append(m.groupSteps, step)
	}
}

func waitsWithoutLimit(p *search.Point) bool {
	return p.Kind == search.Blocked && !slices.Contains(p.Choices, search.Choice{Thread: p.Thread, Timeout: true})
}

func (h *history) write(object int) { h.touch(object, writing) }

// touch is for a step that does more than look.
func (h *history) touch(object int, how mode) {
	h.current().add(access{object, how})
	h.current().changes = true
}

func (h *history) touchEverything() {
	h.current().everything, h.current().changes = true, true
	clear(h.locked)
}

// foresee notes what the running thread will do when it is next chosen.
func (h *history) foresee(p *search.Point) {
	m, t, object := h.current(), h.thread(p.Thread), h.number(p.Object)
	t.next = operation{}
	switch {
	case p.Kind == search.Blocked: // it goes on with the same operation
		t.next, t.blocked, m.changes = h.doing, true, true
		t.next.begun = true
		if h.doing.name == "" || object != 0 && object != h.doing.object {
			t.next = operation{name: "unknown"}
			h.touchEverything()
		}
	case p.Kind == search.Ended:
		t.ended, m.changes = true, true
	case p.Kind != search.Before:
	case !p.Done:
		if t.next = (operation{name: p.Operation, object: object, delta: p.Delta}); effectOf(p.Operation) != writes {
			t.next.site = callStack()
		}
	case p.Operation == "Go" && object != 0:
		h.children[object], m.changes = uint64(p.Threads), true
	default:
		h.touchEverything()
	}
}

// noteWakeUps finds the threads that the move has started or woken. If it woke one that did not wait on an object that
// it wrote or lowered, as in a select, then a move on some other object might have done so first.
func (h *history) noteWakeUps(p *search.Point) {
	m := h.current()
	for _, c := range p.Choices {
		if t := h.thread(c.Thread); t.blocked && !c.Timeout {
			t.blocked, t.enabler, m.changes = false, len(h.moves)-1, true
			if t.next.name == "WaitGroup.Wait" && slices.Contains(m.accesses, access{t.next.object, lowering}) {
				t.dones = h.dones[t.next.object]
			} else if t.next.name != "" && !slices.Contains(m.accesses, access{t.next.object, writing}) {
				h.touchEverything()
			}
		}
	}
}

// finish ends the last move of a run, and reports whether that cut other threads short, as it does daemons.
func (h *history) finish() (cutShort bool) {
	m := h.current()
	h.settle(&search.Point{Thread: m.thread, Kind: search.Ended, Changes: math.MaxUint64})
	h.thread(m.thread).ended = true
	if cutShort = slices.ContainsFunc(h.threads, func(t threadHistory) bool { return !t.ended }); cutShort {
		h.touchEverything()
	}
	return cutShort
}

// awaited returns the thread that the given one is joining, or 0.
func (h *history) awaited(id uint64) uint64 {
	if t := h.thread(id); t.blocked && t.next.name == "Join" {
		return h.children[t.next.object]
	}
	return 0
}
