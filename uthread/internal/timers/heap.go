// Package timers ends waits at their limits, for the engines. A [Heap] keeps deadlines. [Contexts] keeps the contexts of
// an engine whose time is virtual; in real time package wait sees to those.
package timers

import (
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A Heap is sleepers and timed waiters. Equal deadlines leave in the order they came. It is an engine's core.Timers, and the
// zero value is empty.
//
// Whoever changes the earliest deadline then sets a tick or an idle timeout for it.
// A thread stops its timer before it waits again, so an old deadline cannot end a later wait.
//
// Nothing records where an entry is, since that would cost a cache miss at each move. So the entry of a timer that is stopped
// stays, until it comes to the top or such entries are the greater part.
type Heap struct {
	lock    gort.Lock
	entries entries
	timers  []timer  // by handle; a TCB's Timer is its handle, plus 1
	free    []uint32 // handles that no entry has
	stopped int      // entries
	added   uint32
	lead    atomic.Int64 // Never, less the earliest deadline, so that 0 means none
}

type timer struct {
	tcb      *core.TCB // nil once it has been stopped
	deadline int64
}

// NextTimer returns the earliest deadline, or Never. It takes no lock.
func (h *Heap) NextTimer() int64 { return wait.Never - h.lead.Load() }

// StartTimer adds a thread that has no timer.
func (h *Heap) StartTimer(t *core.TCB, deadline int64) {
	h.lock.Lock()
	h.added++
	h.add(t, deadline, h.added)
	h.unlock()
}

func (h *Heap) add(t *core.TCB, deadline int64, order uint32) {
	handle := uint32(len(h.timers))
	if last := len(h.free) - 1; last >= 0 {
		handle, h.free = h.free[last], h.free[:last]
	} else {
		h.timers = append(h.timers, timer{})
	}
	h.timers[handle], t.Timer = timer{t, deadline}, handle+1
	h.entries.push(entry{deadline, order, handle})
}

// DeadlineOf is for a thread that is in the heap, and that nobody else can take out.
func (h *Heap) DeadlineOf(t *core.TCB) int64 { return h.timers[t.Timer-1].deadline }

// StopTimer takes t out, if it is still there.
func (h *Heap) StopTimer(t *core.TCB) {
	if atomic.LoadUint32(&t.Timer) == 0 {
		return
	}
	h.lock.Lock()
	if t.Timer != 0 {
		h.timers[t.Timer-1].tcb, t.Timer = nil, 0
		h.stopped++
	}
	h.unlock()
}

// Expire times out the waits that are due by now, which is not Never. It gives their threads to wake, in order, to be queued.
// Its frames are large, so call it from home.
func (h *Heap) Expire(now int64, wake func(*core.Thread)) {
	for h.NextTimer() <= now {
		h.expireSome(now, wake)
	}
}

// expireSome makes one pass over a few threads for each part of them that it needs, so that their cache misses overlap.
func (h *Heap) expireSome(now int64, wake func(*core.Thread)) {
	const few = 16
	due, expired := make([]*core.TCB, 0, few), make([]*core.Thread, 0, few)
	h.lock.Lock()
	for len(due) < few && len(h.entries) > 0 && h.entries[0].deadline <= now {
		if t := h.release(h.entries.pop().handle); t != nil {
			t.PrefetchWait()
			due = append(due, t)
		}
	}
	for _, t := range due {
		if t.Expire() {
			gort.Prefetch(t.Thread)
			expired = append(expired, t.Thread)
		}
		fence.StoreRelease(&t.Timer, 0) // last: if it has been woken already, it may now begin another wait
	}
	h.unlock()
	for _, t := range expired {
		t.SetState(core.Runnable)
		wake(t)
	}
}

// ExpireOne times out the wait of t now, if it still has its timer, and leaves the caller to queue it. Nobody else may be using h.
func (h *Heap) ExpireOne(t *core.TCB) {
	if t.Timer != 0 && t.Expire() {
		t.Thread.SetState(core.Runnable)
	}
	h.StopTimer(t)
}

// WakeOverdue is for the Watch of an engine in real time. The CPU that should wake the next sleeper may be masked, while
// another could run it.
func (h *Heap) WakeOverdue(r *core.Runtime) {
	if now := gort.Nanotime(); h.NextTimer() < now-int64(core.MonitorPeriod) && len(r.CPUs) > 1 {
		h.Expire(now, func(t *core.Thread) { r.Engine.Ready(t, policy.Woken, nil) })
	}
}

// release frees the handle of an entry that has been taken out, and returns its thread, or nil if it had been stopped.
func (h *Heap) release(handle uint32) *core.TCB {
	t := h.timers[handle].tcb
	if h.timers[handle].tcb, h.free = nil, append(h.free, handle); t == nil {
		h.stopped--
	}
	return t
}

// unlock first sees that the top entry is in use, and publishes its deadline.
func (h *Heap) unlock() {
	if len(h.timers) > 4096 && len(h.entries) < len(h.timers)/16 {
		h.shrink()
	} else if h.stopped > 16+len(h.entries)/2 {
		h.purge()
	}
	for h.stopped > 0 && h.timers[h.entries[0].handle].tcb == nil {
		h.release(h.entries.pop().handle)
	}
	var lead int64
	if len(h.entries) > 0 {
		lead = wait.Never - h.entries[0].deadline
	}
	if h.lead.Load() != lead {
		h.lead.Store(lead)
	}
	h.lock.Unlock()
}

// purge drops the stopped entries.
func (h *Heap) purge() {
	old := h.entries
	h.entries = old[:0]
	for _, e := range old {
		if h.timers[e.handle].tcb == nil {
			h.release(e.handle)
		} else {
			h.entries.push(e)
		}
	}
}

// shrink gives back the memory of a burst.
func (h *Heap) shrink() {
	old, timers := h.entries, h.timers
	h.entries, h.timers, h.free, h.stopped = nil, nil, nil, 0
	for _, e := range old {
		if t := timers[e.handle].tcb; t != nil {
			h.add(t, e.deadline, e.order)
		}
	}
}
