package wait

import (
	"unsafe"

	"github.com/weft/weft/internal/tick"
)

// A Relay holds a place in a queue for a caller that has to run the program's code before it blocks.
// That code may wait for something else, so the caller's own Waiter cannot be used.
type Relay struct {
	place Waiter
	inner Queue
	woken bool
	outer *Relay // of the same thread
	self  *Relay // see Cancel
}

// asRelay is valid for a Waiter whose role is inRelay.
//
//go:nocheckptr
func (w *Waiter) asRelay() *Relay { return (*Relay)(unsafe.Pointer(w)) }

// PushRelay takes a place in q for the caller, who must call Done in the end.
func (q *RankedQueue) PushRelay(s tick.Section) *Relay {
	r := &Relay{}
	r.place.role, r.place.Kind = inRelay, Cond
	if t := ThreadOf(s.Control); t != nil {
		if r.outer, t.relay = t.relay, r; t.Ranked() {
			rank := t.standing.rank
			r.place.standing = &standing{rank: rank, outer: rank.relayed.Load()}
			rank.relayed.Store(r.place.standing)
		}
	}
	q.Push(&r.place)
	return r
}

// Done follows Wait or Cancel.
func (r *Relay) Done(s tick.Section) {
	if t := ThreadOf(s.Control); t != nil && t.relay == r {
		if t.relay = r.outer; t.Ranked() {
			t.standing.rank.relayed.Store(r.place.standing.outer)
		}
	}
}

// Wait blocks until r's place in q is claimed, or limit passes, and reports which. q must be unlocked.
func (r *Relay) Wait(s tick.Section, q *Queue, limit *Limit) bool {
	r.inner.Lock()
	if r.woken {
		r.inner.Unlock()
		return true
	}
	w := Self(s, r.place.Kind)
	defer w.Done()
	r.inner.Push(w)
	return r.inner.Wait(w, limit) || !r.Cancel(q)
}

// Cancel gives up r's place in q, and reports false if it had been claimed already. q must be unlocked.
func (r *Relay) Cancel(q *Queue) bool {
	q.Lock()
	defer q.Unlock()
	if r.place.queue != q {
		// Its claimer found r through a link without a write barrier, and may use it after the caller has let go.
		r.self = r
		return false
	}
	q.remove(&r.place)
	return true
}

func (r *Relay) wake(s tick.Section) {
	r.inner.Lock()
	r.woken = true
	w := r.inner.Pop()
	r.inner.Unlock()
	w.Wake(s)
}

// Withdraw takes a thread that will never run again out of whatever it waits in.
func (t *Thread) Withdraw() {
	if q := t.queue; q != nil {
		q.Withdraw(&t.Waiter)
	}
	if sel := findCell[selection](&t.Waiter); sel != nil {
		sel.withdraw()
	}
	for r := t.relay; r != nil; r = r.outer {
		if q := r.place.queue; q != nil {
			r.Cancel(q)
		}
	}
}

// Abandon follows Withdraw, and sees to the waiters that depended on t.
func (t *Thread) Abandon() {
	if duty := t.Duty; duty != nil {
		t.Duty = nil
		duty.Discharge(tick.Section{})
	}
	t.relay, t.Holder, t.Bounded, t.Token, t.cells = nil, nil, false, 0, nil
}
