package uthread

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/wait"
)

// An edge is a wait that only one other thread can end: a join, or a lock that only its holder may release.
type edge struct {
	waiter *task
	thread *Thread
	waits  uint32
	token  uint64 // of the holder, for a lock
	holder *task  // nil if it has ended, with the lock still held
}

// edgeOf returns the edge out of t, if there is one. It reads without locks, so the answer may be torn.
func edgeOf(t *task) (e edge, ok bool) {
	e = edge{waiter: t, waits: t.Waits, thread: t.thread}
	q, word := t.Queue(), t.Holder
	if e.thread == nil || e.thread.loadState() != Blocked || q == nil || t.Bounded {
		return e, false
	}
	if word != nil {
		e.token = word.Load() & wait.TokenMask
		e.holder = asTask(wait.HolderOf(e.token))
		return e, e.token > wait.Anonymous && e.token != t.Token
	}
	if joined := t.joined(); joined != nil {
		e.holder = joined.task
	}
	return e, e.holder != nil
}

// joined returns the thread that t waits for in Join, or nil.
//
//go:nocheckptr
func (t *task) joined() *Thread {
	q := t.Queue()
	if q == nil {
		return nil
	}
	// With the queue locked and t still in it, t's Kind is that of this wait, so the queue is a Thread's.
	q.Lock()
	defer q.Unlock()
	if t.Queue() != q || t.Kind != wait.Join {
		return nil
	}
	return (*Thread)(unsafe.Add(unsafe.Pointer(q), -int(unsafe.Offsetof(Thread{}.waiters))))
}

// findCycle returns edges that lead round in a circle, or to a thread that has ended.
func findCycle(tasks []*task) []edge {
	visitedFrom := map[*task]*task{}
	for _, start := range tasks {
		var path []edge
		for t := start; visitedFrom[t] == nil; {
			e, ok := edgeOf(t)
			if !ok {
				break
			}
			visitedFrom[t], path = start, append(path, e)
			if e.holder == nil {
				// Only a thread that the runtime waits for makes that fatal.
				if slices.ContainsFunc(path, func(e edge) bool { return !e.thread.daemon }) && unchanged(path) {
					return path
				}
				for _, e := range path {
					delete(visitedFrom, e.waiter)
				}
				break
			}
			if t = e.holder; visitedFrom[t] == start {
				cycle := path[slices.IndexFunc(path, func(e edge) bool { return e.waiter == t }):]
				if unchanged(cycle) {
					return cycle
				}
			}
		}
	}
	return nil
}

// unchanged reads the edges twice more. If each thread is in the same wait throughout, then there was a moment
// when all the edges held at once, and from that moment nothing could end any of them.
func unchanged(edges []edge) bool {
	for range 2 {
		fence.Heavy()
		for _, e := range edges {
			if again, ok := edgeOf(e.waiter); !ok || again != e {
				return false
			}
		}
	}
	return true
}

// checkCycles stops every runtime that has a thread in a cycle which passes through r.
func (r *Runtime) checkCycles() {
	cycle := findCycle(r.listTasks())
	if cycle == nil {
		return
	}
	err := r.deadlockError(cycle)
	r.stop(err)
	for _, e := range cycle {
		e.thread.rt.stop(err)
	}
}

// checkAllBlocked stops an Isolated runtime that has nothing left to wake it.
func (r *Runtime) checkAllBlocked() {
	// Whatever ends a wait makes a CPU busy before it stops being counted, and a busy CPU counts a switch.
	quiet := func() (switches uint64, ok bool) {
		ok = r.closed.Load() && r.external.Load() == 0 && r.engine.idleUntil() == wait.Never && r.asleep()
		for _, c := range r.cpus {
			ok = ok && !c.rung.Load()
		}
		return r.switches(), ok
	}
	before, ok := quiet()
	if !ok {
		return
	}
	tasks := r.listTasks()
	for _, t := range tasks {
		if thread := t.thread; thread != nil && thread.loadState() != Blocked {
			return
		}
	}
	if after, ok := quiet(); ok && after == before && !r.queued() && (r.stealer == nil || r.stealer.inbox.Load() == nil) {
		r.stop(r.deadlockError(findCycle(tasks)))
	}
}

// deadlockError describes a cycle or, given nil, a runtime whose threads are all blocked. The other threads
// that are stuck with it follow.
func (r *Runtime) deadlockError(cycle []edge) error {
	var text strings.Builder
	stuck := map[*task]bool{}
	switch {
	case cycle == nil:
		text.WriteString(": every thread is blocked, and nothing is left to wake one")
	case cycle[len(cycle)-1].holder == nil:
		text.WriteString(": a thread has ended without unlocking")
	default:
		text.WriteString(": a cycle: ")
		for _, e := range cycle {
			text.WriteString(e.thread.label() + " -> ")
		}
		text.WriteString(cycle[0].thread.label())
	}
	describe := func(t *task) {
		if thread := t.thread; thread != nil && !stuck[t] {
			if stuck[t] = true; len(stuck) <= maxReported {
				text.WriteString("\n  " + thread.label() + " " + t.describeWait() + t.waitSite())
			}
		}
	}
	for _, e := range cycle {
		describe(e.waiter)
	}
	tasks := r.listTasks()
	slices.SortFunc(tasks, func(a, b *task) int { return cmp.Compare(a.Token, b.Token) })
	for _, t := range tasks {
		if cycle == nil || leadsTo(t, stuck) {
			describe(t)
		}
	}
	if more := len(stuck) - maxReported; more > 0 {
		text.WriteString("\n  and " + strconv.Itoa(more) + " more")
	}
	return &report{err: ErrDeadlock, suffix: text.String()}
}

const maxReported = 1000

// leadsTo reports whether the edges from t reach a thread that is stuck.
func leadsTo(t *task, stuck map[*task]bool) bool {
	for range maxReported {
		e, ok := edgeOf(t)
		if !ok || e.holder == nil {
			return false
		}
		if t = e.holder; stuck[t] {
			return true
		}
	}
	return false
}

// describeWait says what a blocked thread waits for, and who has it.
func (t *task) describeWait() string {
	if joined := t.joined(); joined != nil {
		return "waits in Join for " + joined.label()
	}
	text := "waits in " + t.Kind.String()
	word := t.Holder
	if word == nil {
		return text
	}
	token := word.Load() & wait.TokenMask
	if holder := asTask(wait.HolderOf(token)); holder != nil {
		if thread := holder.thread; thread != nil {
			return text + " for a lock held by " + thread.label()
		}
	}
	switch token {
	case 0:
		return text
	case wait.Anonymous:
		return text + " for a lock held by a goroutine"
	}
	return text + " for a lock held by thread " + strconv.FormatUint(wait.IDOf(token), 10) + ", which has ended"
}

// waitSite returns the place in the program at which a stuck thread blocked.
func (t *task) waitSite() string {
	t.awaitSaved()
	t.rt.inspection.Lock()
	pcs := t.Callers(maxFrames)
	t.rt.inspection.Unlock()
	if site := wait.Site(pcs); site != "" {
		return ", at " + site
	}
	return ""
}
