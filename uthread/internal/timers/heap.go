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

// A Heap is sleepers and timed waiters, in a four-way heap. Equal deadlines leave in the order they came. It is an engine's
// core.Timers, and the zero value is empty.
//
// Whoever changes the earliest deadline then sets a tick or an idle timeout for it.
// A thread takes its timer out before it waits again, so an old deadline cannot end a later wait.
//
// An entry names its thread by a handle, which stays the same as the entry moves. So moving one touches no TCB, each of
// which would be a cache miss.
type Heap struct {
	lock    gort.Lock
	added   uint32
	entries []entry
	tcbs    []*core.TCB  // by handle; a TCB's Timer is its handle, plus 1
	places  []uint32     // by handle: the index in entries or, if it is free, the next free handle
	free    uint32       // len(tcbs) if there is none
	lead    atomic.Int64 // Never, less the earliest deadline, so that 0 means none
}

type entry struct {
	deadline int64
	order    uint32
	handle   uint32
}

func (a entry) before(b entry) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && int32(a.order-b.order) < 0
}

const arity = 4

// NextTimer returns the earliest deadline, or Never. It takes no lock.
func (h *Heap) NextTimer() int64 { return wait.Never - h.lead.Load() }

// StartTimer adds a thread that has no timer.
func (h *Heap) StartTimer(t *core.TCB, deadline int64) {
	h.lock.Lock()
	handle := h.free
	if int(handle) == len(h.tcbs) {
		h.tcbs, h.places = append(h.tcbs, nil), append(h.places, handle+1)
	}
	h.free, h.tcbs[handle], t.Timer = h.places[handle], t, handle+1
	h.added++
	h.entries = append(h.entries, entry{})
	h.rise(len(h.entries)-1, entry{deadline, h.added, handle})
	h.lock.Unlock()
}

// DeadlineOf is for a thread that is in the heap, and that nobody else can take out.
func (h *Heap) DeadlineOf(t *core.TCB) int64 { return h.entries[h.places[t.Timer-1]].deadline }

// StopTimer takes t out, if it is still there.
func (h *Heap) StopTimer(t *core.TCB) {
	if atomic.LoadUint32(&t.Timer) == 0 { // see forget
		return
	}
	h.lock.Lock()
	if t.Timer != 0 {
		h.remove(t.Timer - 1)
		forget(t)
	}
	h.lock.Unlock()
}

// Expire times out the waits that are due by now, which is not Never, in order, and gives their threads to wake, which must queue them.
func (h *Heap) Expire(now int64, wake func(*core.Thread)) {
	for h.NextTimer() <= now {
		h.expireSome(now, wake)
	}
}

// expireSome makes one pass over a few threads for each part of them that it needs, so that their cache misses overlap.
func (h *Heap) expireSome(now int64, wake func(*core.Thread)) {
	const few = 32
	due, expired := make([]*core.TCB, 0, few), make([]*core.Thread, 0, few)
	h.lock.Lock()
	for len(due) < few && len(h.entries) > 0 && h.entries[0].deadline <= now {
		t := h.remove(h.entries[0].handle)
		gort.Prefetch(&t.Waiter)
		gort.Prefetch(&t.Timer)
		due = append(due, t)
	}
	for _, t := range due {
		if t.Expire() {
			gort.Prefetch(t.Thread)
			expired = append(expired, t.Thread)
		}
		forget(t)
	}
	h.lock.Unlock()
	for _, t := range expired {
		t.SetState(core.Runnable)
		wake(t)
	}
}

// ExpireOne times out the wait of t now, if it still has its timer, and leaves the caller to queue it.
func (h *Heap) ExpireOne(t *core.TCB) {
	h.lock.Lock()
	defer h.lock.Unlock()
	if t.Timer != 0 {
		if h.remove(t.Timer - 1); t.Expire() {
			t.Thread.SetState(core.Runnable)
		}
		forget(t)
	}
}

// WakeOverdue is for the Watch of an engine in real time. The CPU that should wake the next sleeper may be masked, while
// another could run it.
func (h *Heap) WakeOverdue(r *core.Runtime) {
	if now := gort.Nanotime(); h.NextTimer() < now-int64(core.MonitorPeriod) && len(r.CPUs) > 1 {
		h.Expire(now, func(t *core.Thread) { r.Engine.Ready(t, policy.Woken, nil) })
	}
}

// remove takes out an entry, and returns its thread, which the caller must then forget.
func (h *Heap) remove(handle uint32) *core.TCB {
	last := len(h.entries) - 1
	t, i, moved := h.tcbs[handle], int(h.places[handle]), h.entries[last]
	h.entries, h.tcbs[handle], h.places[handle], h.free = h.entries[:last], nil, h.free, handle
	if i < last {
		h.rise(h.sink(i), moved)
	} else if last == 0 {
		h.lead.Store(0)
	}
	if len(h.tcbs) > 4096 && last < len(h.tcbs)/16 {
		h.compact()
	}
	return t
}

// forget is the last use of t. If it has been woken already, it may now begin another wait without taking the lock.
func forget(t *core.TCB) { fence.StoreRelease(&t.Timer, 0) }

// sink moves the hole at i down to a leaf, and returns where that is. What will fill it has come from a leaf, so it is
// quicker to let that rise again than to compare it on the way down.
func (h *Heap) sink(i int) int {
	heap := h.entries
	for first := arity*i + 1; first < len(heap); first = arity*i + 1 {
		least := first
		for child := first + 1; child < min(first+arity, len(heap)); child++ {
			if heap[child].before(heap[least]) {
				least = child
			}
		}
		heap[i], h.places[heap[least].handle], i = heap[least], uint32(i), least
	}
	return i
}

// rise puts e in the hole at i, or above it.
func (h *Heap) rise(i int, e entry) {
	heap := h.entries
	for parent := (i - 1) / arity; i > 0 && e.before(heap[parent]); parent = (i - 1) / arity {
		heap[i], h.places[heap[parent].handle], i = heap[parent], uint32(i), parent
	}
	heap[i], h.places[e.handle] = e, uint32(i)
	if lead := wait.Never - heap[0].deadline; h.lead.Load() != lead {
		h.lead.Store(lead)
	}
}

// compact gives back the memory of a burst, by giving each entry a new handle.
func (h *Heap) compact() {
	n := len(h.entries)
	entries, tcbs, places := make([]entry, n), make([]*core.TCB, n), make([]uint32, n)
	for i, e := range h.entries {
		handle := uint32(i)
		entries[i], tcbs[i], places[i] = entry{e.deadline, e.order, handle}, h.tcbs[e.handle], handle
		tcbs[i].Timer = handle + 1
	}
	h.entries, h.tcbs, h.places, h.free = entries, tcbs, places, uint32(n)
}
