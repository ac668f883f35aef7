package uthread

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A thread that no tick can interrupt must not keep its CPU for that reason. So the monitor takes the tick on its
// behalf, and if the engine chooses another thread, the CPU goes to a spare. The evicted thread is then in the engine's
// queue, like any that was preempted, and yet runs on as a stray. Either it comes home first, and waits its turn. Or
// its turn comes first, and from then on it counts as blocked, as any other stray does.

// The values of an eviction.
const (
	notEvicted  uint32 = iota
	stillQueued        // the engine has it as runnable
	unqueuing          // a CPU has chosen it, and is telling the engine that it is blocked
)

// An eviction says what the engine knows of a thread that has been evicted and has not come home.
type eviction struct{ atomic.Uint32 }

// evict takes the tick of a carrier that is Evasive.
func (m *monitor) evict(c *cpu, k *carrier) {
	r := m.rt
	r.mu.Lock()
	room := len(r.spares) > 0 || r.mayHire(r.cfg.MaxSpares-r.cfg.MaxSpares/2) // the rest are for threads that block
	r.mu.Unlock()
	if !room {
		return
	}
	owner := c.tryClaim()
	if owner == nil {
		return
	}
	defer owner.unclaim()
	t := k.current
	if owner != k || t == nil || t.Masks != 0 || !k.Evasive() {
		return
	}
	// Another CPU may choose it as soon as it is queued. It cannot come home, as that needs the carrier's lock.
	state := &t.ownRare().eviction
	state.Store(stillQueued)
	t.rare.directOn = nil
	k.Attention.And(^uint32(tick.Pending))
	k.due = wait.Never
	next := r.engine.reschedule(k, t.thread, ticked)
	if next == t.thread {
		state.Store(notEvicted)
		k.Forgive()
		return
	}
	r.mu.Lock()
	spare := r.takeSpare()
	r.mu.Unlock()
	r.letStray(k, spare, handover{next: next, due: k.due})
	k.Attention.Or(tick.Pending)
}

// passOver is for a thread that k's CPU has been given. If that is still astray, it tells the engine so and reports true.
func (k *carrier) passOver(thread *Thread) bool {
	t := thread.task
	if t == nil || t.rare == nil || t.rare.eviction.Load() == notEvicted {
		return false
	}
	state := &t.rare.eviction
	if !state.CompareAndSwap(stillQueued, unqueuing) {
		return false
	}
	k.blockedInGo(t)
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
