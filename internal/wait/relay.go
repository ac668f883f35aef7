package wait

import (
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

// A Relay holds a place in a queue for a caller that has to run the program's code before it blocks.
// That code may wait for something else, so the caller's own Waiter cannot be used.
type Relay struct {
	place Waiter
	inner Queue
	woken bool
	self  *Relay // see Cancel
}

// asRelay is valid for a Waiter whose role is inRelay.
//
//go:nocheckptr
func (w *Waiter) asRelay() *Relay { return (*Relay)(unsafe.Pointer(w)) }

// PushRelay locks q and takes a place at its back for the caller.
func (q *Queue) PushRelay(s gort.Section) *Relay {
	r := &Relay{}
	r.place.role = inRelay
	if t := ThreadOf(s.Control); t != nil {
		r.place.Ranked, r.place.Priority = t.Ranked, t.Priority
	}
	q.Lock()
	q.Push(&r.place)
	q.Unlock()
	return r
}

// Wait blocks until r's place in q is claimed, or limit passes, and reports which. q must be unlocked.
func (r *Relay) Wait(s gort.Section, q *Queue, kind Kind, limit *Limit) bool {
	r.inner.Lock()
	if r.woken {
		r.inner.Unlock()
		return true
	}
	w := Self(s, kind)
	defer w.Done()
	r.inner.Push(w)
	if t := ThreadOf(s.Control); t != nil {
		t.relay = r
		defer func() { t.relay = nil }()
	}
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

func (r *Relay) wake(s gort.Section) {
	r.inner.Lock()
	r.woken = true
	w := r.inner.Pop()
	r.inner.Unlock()
	w.Wake(s)
}

// Abandon takes a thread that will never run again out of whatever it waits in.
func (t *Thread) Abandon() {
	if q := t.queue; q != nil {
		q.Withdraw(&t.Waiter)
	}
	if t.relay != nil {
		if q := t.relay.place.queue; q != nil {
			t.relay.Cancel(q)
		}
	}
	if duty := t.Duty; duty != nil {
		t.Duty = nil
		duty.Abandoned()
	}
	t.relay, t.Holder, t.Bounded, t.Token, t.cells = nil, nil, false, 0, nil
}
