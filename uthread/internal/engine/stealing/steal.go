package stealing

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/uthread/internal/core"
)

// stealDelay is how long a queue must go without emptying to be worth stealing from. Two threads that keep waking each
// other empty theirs far more often, and are better left on one CPU.
const stealDelay = 3 * time.Microsecond

// Steal takes half the threads of a CPU that has kept one waiting. There is traffic if some other CPU has
// queued any since the last look.
func (e *engine) Steal(k *core.Carrier, c *core.CPU) (stole, traffic bool) {
	q := e.queues[c.Index]
	for i := 1; i < len(e.queues); i++ {
		victim := e.queues[(c.Index+i)%len(e.queues)]
		drained := atomic.LoadUint32(&victim.drained)
		if seen := &q.seenDrained[victim.cpu.Index]; *seen != drained {
			*seen, traffic = drained, true
		}
		if victim.peekLen() <= 0 {
			continue
		}
		traffic = true
		c.Pause(stealDelay)
		if atomic.LoadUint32(&victim.drained) == drained && victim.peekLen() > 0 && q.stealFrom(k, victim) {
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
	n := (victim.len() + 1) / 2
	victim.popBack(n, q.pushBack)
	owner.Unclaim()
	c.Steals += uint64(n)
	return n > 0
}

func (e *engine) Queued() bool {
	for _, q := range e.queues {
		if q.peekLen() > 0 {
			return true
		}
	}
	return false
}
