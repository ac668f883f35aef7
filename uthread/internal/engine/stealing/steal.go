package stealing

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/uthread/internal/core"
)

// A queue must go for a while without emptying to be worth stealing from. Two threads that keep waking each other empty
// theirs far more often, and are better left on one CPU. A theft interrupts the victim, too, so a thief waits twice as long
// after one that did not keep it busy.
const (
	minStealDelay = 3 * time.Microsecond
	maxStealDelay = 100 * time.Microsecond
	worthStealing = 50 * time.Microsecond // of work
	refusalDelay  = time.Millisecond      // before it tries again a queue whose threads were all pinned elsewhere
)

// A thief is what a CPU knows of its own stealing.
type thief struct {
	seenDrained []uint32 // of each CPU, when this one last looked
	refusedAt   []int64  // by each CPU
	stealDelay  time.Duration
	stoleAt     int64 // 0 once it has been judged
}

// judge is called when the CPU is idle.
func (t *thief) judge() {
	if t.stoleAt == 0 {
		return
	}
	if t.stealDelay = min(2*t.stealDelay, maxStealDelay); time.Duration(gort.Nanotime()-t.stoleAt) >= worthStealing {
		t.stealDelay = max(t.stealDelay/4, minStealDelay)
	}
	t.stoleAt = 0
}

// Steal takes half the threads of a CPU that has kept one waiting. There is traffic if some other CPU has
// queued any since the last look.
func (e *engine) Steal(k *core.Carrier, c *core.CPU) (stole, traffic bool) {
	q := e.queues[c.Index]
	q.judge()
	for i := 1; i < len(e.queues); i++ {
		victim := e.queues[(c.Index+i)%len(e.queues)]
		drained := atomic.LoadUint32(&victim.drained)
		if seen := &q.seenDrained[victim.cpu.Index]; *seen != drained {
			*seen, traffic = drained, true
		}
		if victim.inbox.Load() != nil {
			traffic = true
			q.rescue(victim)
		}
		if victim.peekLen() <= 0 {
			continue
		}
		if traffic = true; time.Duration(gort.Nanotime()-q.refusedAt[victim.cpu.Index]) < refusalDelay {
			e.rt.ShareWorkWithAll()
			continue
		}
		c.Pause(q.stealDelay)
		if atomic.LoadUint32(&victim.drained) == drained && victim.peekLen() > 0 && q.stealFrom(k, victim) {
			q.stoleAt = gort.Nanotime()
			return true, true
		}
	}
	return false, traffic
}

// stealFrom needs both queues, so it locks its own carrier and claims the victim's.
func (q *queue) stealFrom(k *core.Carrier, victim *queue) bool {
	c := k.Lock()
	defer k.Unlock()
	if c == nil {
		return false
	}
	owner := victim.cpu.TryClaim()
	if owner == nil {
		return false
	}
	n := victim.shed((victim.len()+1)/2, q, q.pushBack)
	refused := n == 0 && !victim.empty()
	if owner.Unclaim(); refused {
		q.refusedAt[victim.cpu.Index] = gort.Nanotime()
		q.engine.rt.ShareWorkWithAll() // now, since on a busy machine its next look may come after the delay
	}
	c.Steals += uint64(n)
	return n > 0
}

func (e *engine) Queued() bool {
	for _, q := range e.queues {
		if q.peekLen() > 0 || q.inbox.Load() != nil {
			return true
		}
	}
	return false
}
