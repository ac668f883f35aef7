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

// takeFrom queues the threads in an inbox, oldest first.
func (q *queue) takeFrom(in *inbox) {
	if in.Load() == nil {
		return
	}
	var oldest *core.Thread
	for t := in.Swap(nil); t != nil; {
		*link(t), oldest, t = oldest, t, *link(t)
	}
	q.readClock()
	for oldest != nil {
		t := oldest
		oldest, *link(t) = *link(t), nil
		q.pushBack(t)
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

// deliver sends a pinned thread that has been created or woken to the least busy CPU that it may use.
func (e *engine) deliver(t *core.Thread) {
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
	arrive(t, gort.Nanotime())
	if best.inbox.post(t) {
		best.cpu.Ring()
		best.summon()
	}
}
