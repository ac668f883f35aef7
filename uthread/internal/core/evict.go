package core

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// Some code can never be interrupted by a tick: a loop in assembly, say, or one that lives in the Go runtime. A thread
// must not keep its CPU for that reason. So the monitor takes the tick on its behalf, and if the engine chooses another
// thread, the CPU goes to a spare. That is an eviction.
//
// The engine has then queued the evicted thread, like any that was preempted, and yet it runs on as a stray. If it comes
// home before its turn, it waits for that as usual. If its turn comes first, the CPU passes over it and tells the engine
// that it has blocked, and from then on it is like any other stray.

// The values of an eviction.
const (
	notEvicted  uint32 = iota
	stillQueued        // the engine has it as runnable
	unqueuing          // a CPU has chosen it, and is telling the engine that it is blocked
)

// An eviction says what the engine knows of a thread that has been evicted and has not come home.
type eviction struct{ atomic.Uint32 }

// evict takes the tick of a carrier that is Evasive.
func (m *monitor) evict(c *CPU, k *Carrier) {
	r := m.rt
	r.mu.Lock()
	room := len(r.spares) > 0 || r.mayHire(r.Config.MaxSpares-r.Config.MaxSpares/2) // the rest are for threads that block
	r.mu.Unlock()
	if !room {
		return
	}
	owner := c.TryClaim()
	if owner == nil {
		return
	}
	defer owner.Unclaim()
	t := k.current
	if owner != k || t == nil || t.Masks != 0 || !k.line.Evasive() {
		return
	}
	// Another CPU may choose it as soon as it is queued. It cannot come home, as that needs the carrier's lock.
	state := &t.ownExtra().eviction
	state.Store(stillQueued)
	t.extra.directOn, t.tied = nil, true
	k.line.Attention.And(^uint32(tick.Pending))
	k.due = wait.Never
	next := r.Engine.Reschedule(k, t.Thread, ByTick)
	if next == t.Thread {
		state.Store(notEvicted)
		k.line.Forgive()
		return
	}
	r.mu.Lock()
	spare := r.takeSpare()
	r.mu.Unlock()
	r.letStray(k, spare, handover{next: next, due: k.due})
	k.line.Attention.Or(tick.Pending)
}

// skipIfEvicted is for the thread that Reschedule has chosen. If that is evicted and has not come home, it tells the engine that
// it has blocked, and reports true.
func (k *Carrier) skipIfEvicted(thread *Thread) bool {
	t := thread.TCB
	if t == nil || t.extra == nil || t.extra.eviction.Load() == notEvicted {
		return false
	}
	state := &t.extra.eviction
	if !state.CompareAndSwap(stillQueued, unqueuing) {
		return false
	}
	k.markBlockedInGo(t)
	state.Store(notEvicted)
	return true
}

// end is for a stray that has come home. It reports whether the engine has it as runnable already.
func (e *eviction) end() (queued bool) {
	if e.CompareAndSwap(stillQueued, notEvicted) {
		return true
	}
	for b := (gort.Backoff{}); e.Load() == unqueuing; {
		b.Wait()
	}
	return false
}
