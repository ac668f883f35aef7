package stealing

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// An inbox is a list of runnable threads, the latest first, that anyone may add to without a lock. The engine has one that every
// CPU empties. Each CPU has another, for the threads whose affinity keeps them out of that.
type inbox struct{ atomic.Pointer[core.Thread] }

// link is a thread's place for the next in an inbox.
func link(t *core.Thread) **core.Thread { return core.EngineData[core.Thread](t) }

// post adds t, and reports whether the inbox was empty.
func (in *inbox) post(t *core.Thread) (first bool) {
	for {
		latest := in.Load()
		if *link(t) = latest; in.CompareAndSwap(latest, t) {
			return latest == nil
		}
	}
}

func (in *inbox) unstarted(visit func(*core.Thread)) {
	for t := in.Load(); t != nil; t = *link(t) {
		if t.State() == core.Nascent {
			visit(t)
		}
	}
}

// takeAll empties the inbox. It returns the oldest thread, whose link leads to the next.
func (in *inbox) takeAll() (oldest *core.Thread) {
	for t := in.Swap(nil); t != nil; {
		*link(t), oldest, t = oldest, t, *link(t)
	}
	return oldest
}

// each unlinks the threads of such a list, and gives them to take.
func each(oldest *core.Thread, take func(*core.Thread)) {
	for oldest != nil {
		t := oldest
		oldest, *link(t) = *link(t), nil
		take(t)
	}
}

// takeFrom queues the threads in an inbox.
func (q *queue) takeFrom(in *inbox) {
	if in.Load() != nil {
		oldest := in.takeAll()
		q.readClock() // after the last of them became runnable
		each(oldest, q.pushBack)
	}
}

// rescue is for an idle CPU. If another is slow to take a thread from its own inbox, that is sent afresh, and so to an idle one.
func (q *queue) rescue(slow *queue) {
	t := slow.inbox.Load()
	if q.cpu.Pause(maxStealDelay); t == nil || t != slow.inbox.Load() {
		return
	}
	if q.allows(t) {
		each(slow.inbox.takeAll(), q.engine.send)
	} else {
		q.engine.rt.ShareWorkWithAll()
	}
}

// post leaves t where q's CPU will find it or, if it has no affinity, whichever CPU looks first.
func (q *queue) post(t *core.Thread) {
	if pinned(t) {
		q.inbox.post(t)
	} else {
		q.engine.inbox.post(t)
	}
}

func pinned(t *core.Thread) bool { return t.Extra().Affinity != policy.Affinity{} }

func (q *queue) allows(t *core.Thread) bool {
	return !t.ViaHome || t.Extra().Affinity.Allows(q.cpu.Index)
}

// deliver is for a pinned thread that has been created or woken.
func (e *engine) deliver(t *core.Thread) {
	arrive(t, gort.Nanotime())
	e.send(t)
}

// send posts it to the least busy CPU that it may use.
func (e *engine) send(t *core.Thread) {
	var best *queue
	least := 0
	for _, q := range e.queues {
		load := q.peekLen()
		if q.cpu.Busy() {
			load++
		}
		if q.allows(t) && (best == nil || load < least) {
			best, least = q, load
		}
	}
	if best.inbox.post(t) {
		best.cpu.Ring()
		best.summon()
	}
	if least > 0 {
		e.rt.ShareWork()
	}
}
