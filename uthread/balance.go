package uthread

import (
	"time"

	"github.com/weft/weft/internal/wait"
)

// How the stealer moves threads between CPUs that are all busy. CPUs that take turns even out their queues. A CPU
// whose thread keeps it for long is stuck, and the others take its waiting threads when their turn would have come.

const (
	balancePeriod = 2e6  // ns
	maxMoved      = 1024 // threads at a time, so that moving them never crowds out running them
)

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
		if n := other.queue.peekLen(); n < shortest && other != c && other.sleep.Load() == busy && !other.stuck.Load() {
			lightest, shortest = other, max(n, 0)
		}
	}
	surplus := min((c.queue.len()-shortest)/2, maxMoved)
	if surplus == 0 && sliceEnded {
		surplus = 1
	}
	if lightest != nil && surplus > 0 {
		c.queue.popBack(surplus, func(t *Thread) { e.push(t) })
		lightest.interrupt(true)
	}
}

// patience is how long a thread may keep its CPU, with others waiting, before that is stuck.
func (e *stealer) patience() time.Duration {
	return time.Duration(wait.Later(balancePeriod, e.rt.cfg.Quantum))
}

// stuckAt returns when that would be, counting from now. With one CPU it is never.
func (e *stealer) stuckAt(c *cpu) int64 {
	if len(e.rt.cpus) == 1 {
		return wait.Never
	}
	return wait.Later(c.now, e.patience())
}

// share is a CPU's part in all this when it reschedules. keeps says that its thread goes on, with long to go.
func (e *stealer) share(k *carrier, keeps bool) {
	c := k.cpu
	if keeps {
		if !c.queue.empty() && time.Duration(c.now-c.sliceStart) >= e.patience() {
			c.stuck.Store(true)
			e.advertise()
		}
		return
	}
	if c.stuck.Load() {
		c.stuck.Store(false)
	}
	if k.Attention.Load()&fetch == 0 {
		return
	}
	k.Attention.And(^uint32(fetch))
	for _, other := range e.rt.cpus {
		if other.stuck.Load() && other.queue.peekLen() > 0 {
			c.takeOver(other)
		}
	}
}

// takeOver takes the threads of a stuck CPU that have waited longer than c's own next, and puts them ahead of it.
func (c *cpu) takeOver(stuck *cpu) {
	owner := stuck.tryClaim()
	if owner == nil {
		return
	}
	defer owner.unclaim()
	from, n := &stuck.queue, 0
	for n < min(from.len(), maxMoved) && (c.queue.empty() || from.at(n).readyAt < c.queue.front().readyAt) {
		n++
	}
	for i := n - 1; i >= 0; i-- {
		c.queue.pushFront(from.at(i))
	}
	for range n {
		from.pop()
	}
	c.steals += uint64(n)
}

// advertise makes every CPU look at the inbox and at the stuck ones, when it next switches, yields or ends a slice.
func (e *stealer) advertise() {
	for _, c := range e.rt.cpus {
		if k := c.owner.Load(); k != nil && k.Attention.Or(fetch)&fetch == 0 && !c.stuck.Load() {
			c.interrupt(false)
		}
	}
}

// progress is when the monitor first saw a CPU with threads waiting and its present count of switches.
type progress struct {
	switches uint64
	since    int64
}

// watch is the monitor's part: it marks as stuck the CPUs that take no ticks, and so cannot mark themselves. One of
// those may also have been left to empty the inbox.
func (e *stealer) watch(now int64) {
	if len(e.rt.cpus) == 1 {
		return
	}
	waiting := e.inbox.Load() != nil
	needed := waiting && e.inboxSeen
	e.inboxSeen = waiting
	for i, c := range e.rt.cpus {
		if seen, switches := &e.sightings[i], c.switches; switches != seen.switches || c.queue.peekLen() <= 0 {
			*seen = progress{switches, now}
		} else if time.Duration(now-seen.since) > e.patience() {
			c.stuck.Store(true)
			needed = true
		}
	}
	if needed {
		e.advertise()
	}
}
