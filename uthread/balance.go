package uthread

import (
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
)

// How the stealer moves threads between CPUs that are all busy. CPUs that take turns even out their queues. Threads
// that are stuck behind one which keeps its CPU are offered to the others: they go to the inbox, for the next CPU that
// switches, yields or ends a slice.

// balance sheds threads to the busy CPU with the shortest queue. A difference of one cannot be evened out,
// but is passed on now and then, so that three spinners on two CPUs get equal shares.
func (e *stealer) balance(c *cpu, sliceEnded bool) {
	if c.queue.empty() || c.now < c.balanceAt {
		return
	}
	c.balanceAt = c.now + balancePeriod
	var lightest *cpu
	shortest := c.queue.len()
	for _, other := range e.rt.cpus {
		if n := other.queue.peekLen(); n < shortest && other != c && other.sleep.Load() == busy {
			lightest, shortest = other, max(n, 0)
		}
	}
	surplus := (c.queue.len() - shortest) / 2
	if surplus == 0 && sliceEnded {
		surplus = 1
	}
	if lightest != nil && surplus > 0 {
		c.queue.popBack(surplus, func(t *Thread) { e.push(t) })
		lightest.interrupt(true)
	}
}

const balancePeriod = 2e6 // ns

// patience is how long threads wait behind one that keeps its CPU before they are offered.
func (e *stealer) patience() time.Duration {
	return time.Duration(wait.Later(balancePeriod, e.rt.cfg.Quantum))
}

// offerAt returns when that would be, counting from now. With one CPU it is never.
func (e *stealer) offerAt(c *cpu) int64 {
	if len(e.rt.cpus) == 1 {
		return wait.Never
	}
	return wait.Later(c.now, e.patience())
}

// keepClear takes the place of emptyInbox at a tick of a thread whose slice has long to go.
func (e *stealer) keepClear(k *carrier) {
	if c := k.cpu; time.Duration(c.now-c.sliceStart) >= e.patience() {
		e.offer(c)
	}
	if e.inbox.Load() != nil {
		k.Attention.Or(fetch)
		e.advertise()
	}
}

// maxOffered bounds the work of one offer, since the CPU that takes the threads may be the next to be stuck.
const maxOffered = 64

// offer moves the first threads of c, which is locked or claimed, to the inbox.
func (e *stealer) offer(c *cpu) {
	if e.inbox.Load() == nil {
		for range min(c.queue.len(), maxOffered) {
			e.push(c.queue.pop())
			c.steals++
		}
	}
}

// advertise makes every CPU look in the inbox, unless it is going to.
func (e *stealer) advertise() {
	for _, c := range e.rt.cpus {
		if k := c.owner.Load(); k != nil && (k.Attention.Load()&(fetch|gort.Tick) == 0 || c.sleep.Load() != busy) {
			c.interrupt(false)
		}
	}
}

// progress is when the monitor first saw a CPU with threads waiting and its present count of switches.
type progress struct {
	switches uint64
	since    int64
}

// rescue is the monitor making the offers of CPUs that take no ticks, and seeing that the inbox is not left to one of those.
func (e *stealer) rescue(now int64) {
	if len(e.rt.cpus) == 1 {
		return
	}
	for i, c := range e.rt.cpus {
		if seen, switches := &e.sightings[i], c.switches; switches != seen.switches || c.queue.peekLen() <= 0 {
			*seen = progress{switches, now}
		} else if time.Duration(now-seen.since) > e.patience() && e.inbox.Load() == nil {
			if owner := c.tryClaim(); owner != nil {
				e.offer(c)
				owner.unclaim()
				e.inboxSeen = true
			}
		}
	}
	waiting := e.inbox.Load() != nil
	if waiting && e.inboxSeen {
		e.advertise()
	}
	e.inboxSeen = waiting
}
