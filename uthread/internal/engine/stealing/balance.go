package stealing

import (
	"slices"
	"time"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// How threads move between CPUs that are all busy.
//
// CPUs whose threads take turns even out the lengths of their queues. That does not help a thread which waits behind one
// with a long slice, or none. Its CPU is then marked as stuck and the other carriers are flagged. Each of those, when it
// next reschedules, takes over the stuck threads that have waited longer than its own.

const (
	balancePeriod = 2e6  // ns
	maxMoved      = 1024 // threads at a time, so that moving them never crowds out running them
	maxPassed     = 256  // pinned threads that are looked at in vain, each of which then costs its CPU a cache miss
)

// balance sheds threads to the busy CPU with the shortest queue. A difference of one cannot be evened out,
// but is passed on now and then, so that three spinners on two CPUs get equal shares.
func (q *queue) balance(sliceEnded bool) {
	if q.empty() || q.now < q.balanceAt {
		return
	}
	q.balanceAt = q.now + balancePeriod
	var lightest *queue
	shortest := q.len()
	for _, other := range q.engine.queues {
		if n := other.peekLen(); n < shortest && other != q && other.cpu.Busy() && !other.stuck.Load() && q.hasAnyFor(other) {
			lightest, shortest = other, max(n, 0)
		}
	}
	surplus := min((q.len()-shortest)/2, maxMoved)
	if surplus == 0 && sliceEnded {
		surplus = 1
	}
	if lightest != nil && q.shed(surplus, lightest, lightest.post) > 0 {
		lightest.cpu.Interrupt()
	}
}

// lastFor looks from the back for n threads that may run on another CPU. It returns how many it found, and how far it had to look.
func (q *queue) lastFor(n int, to *queue) (found, depth int) {
	for i := 1; found < n && i <= q.len() && i-found <= maxPassed; i++ {
		if to.allows(q.at(q.len() - i)) {
			found, depth = found+1, i
		}
	}
	return found, depth
}

func (q *queue) hasAnyFor(to *queue) bool {
	found, _ := q.lastFor(1, to)
	return found > 0
}

// shed gives those threads to take, in order, and returns how many there were. The ones that it passes over keep their places.
func (q *queue) shed(n int, to *queue, take func(*core.Thread)) int {
	found, depth := q.lastFor(n, to)
	q.popBack(depth, func(t *core.Thread) {
		if to.allows(t) {
			take(t)
		} else {
			q.pushIntoRoom(t) // into a slot that popBack has emptied
		}
	})
	return found
}

// patience is how long a thread may keep its CPU, with others waiting, before that is stuck.
func (e *engine) patience() time.Duration {
	return time.Duration(wait.Later(balancePeriod, e.rt.Config.Quantum))
}

// stuckAt returns when that would be, counting from now. With one CPU it is never.
func (q *queue) stuckAt() int64 {
	if len(q.engine.queues) == 1 {
		return wait.Never
	}
	return wait.Later(q.now, q.engine.patience())
}

// shareOut is a CPU's part in this when it reschedules. If its thread goes on with a long slice still to run, it may be
// stuck itself. Otherwise it helps those that are.
func (q *queue) shareOut(k *core.Carrier, longSlice bool) {
	e := q.engine
	if longSlice {
		if !q.empty() && time.Duration(q.now-q.sliceStart) >= e.patience() {
			q.stuck.Store(true)
			e.askForHelp()
		}
		return
	}
	if q.stuck.Load() {
		q.stuck.Store(false)
	}
	if !k.Flagged() {
		return
	}
	k.Unflag()
	for _, other := range e.queues {
		if other.stuck.Load() && other.peekLen() > 0 {
			q.takeOver(other)
		}
	}
}

// takeOver takes the threads of a stuck CPU that have waited longer than q's own next, and puts them ahead of it.
func (q *queue) takeOver(stuck *queue) {
	owner := stuck.cpu.TryClaim()
	if owner == nil {
		return
	}
	defer owner.Unclaim()
	n := 0
	for n < min(stuck.len(), maxMoved) && (q.empty() || stuck.at(n).ReadyAt < q.front().ReadyAt) {
		n++
	}
	older := make([]*core.Thread, n)
	for i := range older {
		older[i] = stuck.pop()
	}
	for _, t := range slices.Backward(older) {
		if !q.allows(t) {
			stuck.pushFront(t)
			continue
		}
		q.pushFront(t)
		q.cpu.Steals++
	}
}

// askForHelp makes every CPU look at the inbox and at the stuck ones, when it next switches, yields or ends a slice.
func (e *engine) askForHelp() {
	for _, q := range e.queues {
		if k := q.cpu.Carrier(); k != nil && !k.Flag() && !q.stuck.Load() {
			q.summon()
		}
	}
}

// progress is when the monitor first saw a CPU with threads waiting and its present count of switches.
type progress struct {
	switches uint64
	since    int64
}

// findStuck is the monitor's part: it marks as stuck the CPUs that take no ticks, and so cannot mark themselves. One of
// those may also have been left to empty the inbox.
func (e *engine) findStuck(now int64) {
	if len(e.queues) == 1 {
		return
	}
	waiting := e.inbox.Load() != nil
	needed := waiting && e.inboxSeen
	e.inboxSeen = waiting
	for _, q := range e.queues {
		if switches := q.cpu.Switches; switches != q.progress.switches || q.peekLen() <= 0 {
			q.progress = progress{switches, now}
		} else if time.Duration(now-q.progress.since) > e.patience() {
			q.stuck.Store(true)
			needed = true
		}
	}
	if needed {
		e.askForHelp()
	}
}
