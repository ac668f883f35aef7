// Package timers ends waits at their limits, for the engines. A [Heap] keeps deadlines. [Contexts] keeps the contexts of
// an engine whose time is virtual; in real time package wait sees to those.
package timers

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/policy"
)

// A Heap is a runtime's sleepers and timed waiters, in a four-way heap. Equal deadlines leave in the order
// they came. It is an engine's core.Timers, and the zero value is empty.
//
// Whoever changes the earliest deadline reschedules next, and so sets a tick or an idle timeout for it.
// A thread takes its timer out before it waits again, so an old deadline cannot end a later wait.
type Heap struct {
	lock    gort.Lock
	entries []entry // a TCB's Timer is its index in here, plus 1
	added   uint64
	lead    atomic.Int64 // Never, less the earliest deadline, so that 0 means none
}

type entry struct {
	deadline int64
	order    uint64
	tcb      *core.TCB
}

func (a *entry) before(b *entry) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && a.order < b.order
}

const arity = 4

// NextTimer returns the earliest deadline, or Never. It takes no lock.
func (h *Heap) NextTimer() int64 { return wait.Never - h.lead.Load() }

// StartTimer adds a thread that has no timer.
func (h *Heap) StartTimer(t *core.TCB, deadline int64) {
	h.lock.Lock()
	h.added++
	h.entries = append(h.entries, entry{})
	h.settle(len(h.entries)-1, entry{deadline, h.added, t})
	h.lock.Unlock()
}

// DeadlineOf is for a thread that is in the heap, and that nobody else can take out.
func (h *Heap) DeadlineOf(t *core.TCB) int64 { return h.entries[t.Timer-1].deadline }

// StopTimer takes t out, if it is still there.
func (h *Heap) StopTimer(t *core.TCB) {
	h.lock.Lock()
	if t.Timer != 0 {
		h.removeAt(int(t.Timer) - 1)
	}
	h.lock.Unlock()
}

// Expire returns a thread whose wait has timed out by now, and which the caller must queue, or nil.
func (h *Heap) Expire(now int64) *core.Thread {
	if h.NextTimer() > now {
		return nil
	}
	h.lock.Lock()
	defer h.lock.Unlock()
	for len(h.entries) > 0 && h.entries[0].deadline <= now {
		if t := h.expireAt(0); t != nil {
			return t
		}
	}
	return nil
}

// ExpireOne times out the wait of t now, if it still has its timer, and leaves the caller to queue it.
func (h *Heap) ExpireOne(t *core.TCB) {
	h.lock.Lock()
	defer h.lock.Unlock()
	if t.Timer != 0 {
		h.expireAt(int(t.Timer) - 1)
	}
}

// WakeOverdue is for the Watch of an engine in real time. The CPU that should wake the next sleeper may be masked, while
// another could run it.
func (h *Heap) WakeOverdue(r *core.Runtime) {
	if now := gort.Nanotime(); h.NextTimer() < now-int64(core.MonitorPeriod) && len(r.CPUs) > 1 {
		for t := h.Expire(now); t != nil; t = h.Expire(now) {
			r.Engine.Ready(t, policy.Woken, nil)
		}
	}
}

// expireAt returns nil if the thread has been woken already.
func (h *Heap) expireAt(i int) *core.Thread {
	t := h.entries[i].tcb
	h.removeAt(i)
	if !t.Expire() {
		return nil
	}
	t.Thread.SetState(core.Runnable)
	return t.Thread
}

func (h *Heap) removeAt(i int) {
	h.entries[i].tcb.Timer = 0
	last := len(h.entries) - 1
	moved := h.entries[last]
	h.entries[last] = entry{}
	if h.entries = h.entries[:last]; last > 1024 && last < cap(h.entries)/4 {
		h.entries = append([]entry(nil), h.entries...)
	}
	if i < last {
		h.settle(i, moved)
	} else if last == 0 {
		h.lead.Store(0)
	}
}

// settle puts e where it belongs, starting from the hole at i.
func (h *Heap) settle(i int, e entry) {
	heap := h.entries
	place := func(e entry) {
		heap[i] = e
		e.tcb.Timer = int32(i + 1)
	}
	for i > 0 && e.before(&heap[(i-1)/arity]) {
		place(heap[(i-1)/arity])
		i = (i - 1) / arity
	}
	for least := arity*i + 1; least < len(heap); least = arity*i + 1 {
		for child := least + 1; child < min(arity*(i+1)+1, len(heap)); child++ {
			if heap[child].before(&heap[least]) {
				least = child
			}
		}
		if !heap[least].before(&e) {
			break
		}
		place(heap[least])
		i = least
	}
	place(e)
	if lead := wait.Never - heap[0].deadline; h.lead.Load() != lead {
		h.lead.Store(lead)
	}
}
