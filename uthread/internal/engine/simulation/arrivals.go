package simulation

import (
	"slices"

	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/policy"
)

// A thread whose slice ends at some instant queues ahead of those that arrive at that instant. But code runs in step 1,
// before slices end in step 3. So while a slice is about to end, the threads that code creates or wakes are held back.

// An arrival is a call of Ready that the policy has not been told of.
type arrival struct {
	thread, by *core.Thread
	why        policy.Reason
}

func (e *engine) Ready(t *core.Thread, why policy.Reason, caller *core.Carrier) {
	e.first.Lock()
	defer e.first.Unlock()
	e.progress++
	if a := (arrival{t, caller.Running(), why}); e.holdingBack() {
		e.arrivals = append(e.arrivals, a)
	} else {
		e.arrive(a)
	}
	e.prod(caller)
}

func (e *engine) arrive(a arrival) {
	e.Home(a.thread).Route(a.thread, a.why, a.by).Arrive(a.thread, a.why, a.by)
}

// wake is for a thread whose wait has reached its limit.
func (e *engine) wake(t *core.Thread) { e.arrive(arrival{thread: t, why: policy.Woken}) }

// holdingBack reports whether arrivals must wait until a thread whose slice ends at this instant has queued.
func (e *engine) holdingBack() bool {
	return len(e.arrivals) > 0 || slices.ContainsFunc(e.slots, expiring)
}

// release gives the policy each of arrivals[skip:] that chosen accepts.
func (e *engine) release(skip int, chosen func(arrival) bool) {
	left := slices.DeleteFunc(e.arrivals[skip:], func(a arrival) bool {
		if !chosen(a) {
			return false
		}
		e.arrive(a)
		return true
	})
	e.arrivals, e.comparedTo = e.arrivals[:skip+len(left)], nil
}

// releaseAbove releases at once the arrivals that outrank the thread whose code is running: they would go ahead of it in any
// case, and must not wait while it runs on. So that a thread which wakes many pays for each only once, it remembers how many it
// has already compared with this one. With a queue for each CPU there is no telling whom they will meet, so they all wait.
func (e *engine) releaseAbove(current *dispatch.Entry) {
	if e.Partitioned() {
		return
	}
	d := e.first
	if e.comparedTo != current {
		e.compared = 0
	}
	if d.Preempter != nil && len(e.arrivals) > 0 {
		d.Preempter.Peek(d.Time()) // which tells the policy the time
	}
	e.release(e.compared, func(a arrival) bool {
		switch held := dispatch.EntryOf(a.thread); {
		case d.Ranked:
			return held.Priority > current.Priority
		case d.Preempter == nil, a.why == policy.Created && held.Data == nil: // the policy has not set up a new task's Data, and Outranks may need that
			return false
		default:
			return d.Preempter.Outranks(&held.Task, &current.Task)
		}
	})
	e.compared, e.comparedTo = len(e.arrivals), current
}
