package wait

import (
	"unsafe"

	"github.com/weft/weft/internal/tick"
)

// A selection is a select that waits. It is a cell of its owner's Waiter, which is itself in no queue, and has a place in each case's.
//
// Whoever claims a place competes for the owner's outcome, with the other places and the limit. So one wins. The rest stay in their
// queues, where they can no longer be claimed, until the owner takes them out.
type selection struct {
	owner  *Waiter
	places []place // by case; replaced only under the gate
	used   int     // of those
	winner int

	gate          Queue // only its lock is used; it guards the rest while a place can win, and is held until the owner counts as blocked
	parked, woken bool
}

type place struct {
	Waiter
	selection *selection
	index     int
	home      *Queue // where it was pushed, or nil
	twoWay    bool   // its select may have another place in that queue
	drawn     bool   // see draw
}

// asPlace is valid for a Waiter whose role is inSelect.
//
//go:nocheckptr
func (w *Waiter) asPlace() *place { return (*place)(unsafe.Pointer(w)) }

// enter begins stage 3 of a select, with the queues locked. shared says that some may be there twice.
func enter(s tick.Section, cases []Case, queues []*Queue, shared bool) *selection {
	w := Self(s, Selecting)
	sel := Cell[selection](w)
	if sel.owner == nil || len(sel.places) < len(cases) {
		sel.resize(w, max(len(cases), 2*len(sel.places)))
	}
	sel.used, sel.winner, sel.woken = len(cases), -1, false
	w.outcome.Store(pending)
	for i, q := range queues {
		if c, p := &cases[i], &sel.places[i]; q != nil {
			p.Kind, p.twoWay, p.drawn = c.source.Enter(s, c, &p.Waiter), shared, false
			q.PushPlace(&p.Waiter)
		}
	}
	for i := 0; shared && i < len(queues); i++ {
		if p := &sel.places[i]; p.home != nil && !p.drawn {
			p.draw(ThreadOf(s.Control))
		}
	}
	return sel
}

// draw chooses which a partner will find first: p, or one of its kind behind it. Those are all its own select's, which has the lock.
func (p *place) draw(t *Thread) {
	q, twins := p.home, append(make([]*Waiter, 0, 8), &p.Waiter)
	for w := p.next; w != q.front; w = w.next {
		if w.Kind == p.Kind {
			twins, w.asPlace().drawn = append(twins, w), true
		}
	}
	for _, w := range twins[:max(choose(t, len(twins)), 0)] {
		q.remove(w)
		q.Push(w)
	}
}

// await is the rest of it.
func (sel *selection) await(s tick.Section, cases []Case, queues []*Queue, limit *Limit) (chosen int, again bool, err error) {
	for i, q := range queues {
		if c, p := &cases[i], &sel.places[i]; q == nil && c.source != nil {
			p.Kind = c.source.Enter(s, c, &p.Waiter)
		}
	}
	sel.block(limit)
	sel.withdraw()
	chosen = sel.winner
	for i := range cases {
		if c := &cases[i]; c.source != nil {
			if done, failure := c.source.Leave(c, &sel.places[i].Waiter, i == chosen); i == chosen {
				again, err = !done, failure
			}
		}
	}
	if len(sel.places) > mostPlacesKept {
		sel.resize(sel.owner, 0)
	}
	sel.owner.Done()
	return chosen, again, err
}

// mostPlacesKept bounds the memory that a thread keeps for its next select.
const mostPlacesKept = 256

func (sel *selection) resize(owner *Waiter, n int) {
	places := make([]place, n)
	for i := range places {
		p := &places[i]
		p.role, p.Bounded, p.selection, p.index = inSelect, true, sel, i
	}
	sel.gate.Lock()
	sel.owner, sel.places, sel.used = owner, places, 0
	sel.gate.Unlock()
}

// block returns once a place has won and been woken, or the limit has passed.
func (sel *selection) block(limit *Limit) {
	w := sel.owner
	if sel.gate.Lock(); sel.woken {
		sel.gate.Unlock()
		return
	}
	sel.parked, w.Bounded = true, limit != nil
	w.Waits++
	w.block(&sel.gate, limit)
	sel.parked, w.Bounded = false, false
}

// withdraw takes every place out. It locks even a queue that a losing place has left: whoever took it out may not yet have tried to
// claim it, and must not find the owner in its next wait.
func (sel *selection) withdraw() {
	for i := range sel.used {
		p := &sel.places[i]
		if p.home != nil && i != sel.winner {
			p.home.Withdraw(&p.Waiter)
		}
		p.home = nil
	}
}

// PushPlace is Push for a place of a select.
func (q *Queue) PushPlace(w *Waiter) {
	w.asPlace().home = q
	q.Push(w)
}

// Fire makes a place win, unless another has. It is for Enter, with no lock held.
func (w *Waiter) Fire(s tick.Section) {
	if q := w.asPlace().home; q != nil {
		q.Withdraw(w)
	}
	if w.settle() {
		w.Wake(s)
	}
}

func (p *place) settle() bool {
	won := p.selection.owner.outcome.CompareAndSwap(pending, granted)
	if won {
		p.selection.winner = p.index
	}
	return won
}

func (p *place) wake(s tick.Section) {
	sel := p.selection
	sel.gate.Lock()
	owner, parked := sel.owner, sel.parked
	sel.woken = true
	if sel.gate.Unlock(); parked {
		owner.Wake(s)
	}
}

// FirstOf returns the first waiter of a kind that has not been settled, or nil, and takes out those before it that have. It is for a
// queue of two kinds that serve each other. So a live waiter of the other kind proves that none of this kind is
// behind it, unless both are places of one select.
func (q *Queue) FirstOf(kind Kind) *Waiter {
	for w, more := q.front, q.front != nil; more; {
		next := w.next
		switch more = next != q.front; {
		case !w.waiting():
			q.remove(w)
		case w.Kind == kind:
			return w
		case w.role != inSelect || !w.asPlace().twoWay:
			return nil
		}
		w = next
	}
	return nil
}

func (w *Waiter) waiting() bool {
	if w.role == inSelect {
		return w.asPlace().selection.owner.outcome.Load() == pending
	}
	return !w.Bounded || w.outcome.Load() == pending
}

// Selected returns what each case waits in, if t is blocked in a select. It is for reports, and may be out of date.
func (t *Thread) Selected() (kinds []Kind) {
	sel := findCell[selection](&t.Waiter)
	if sel == nil {
		return nil
	}
	sel.gate.Lock()
	defer sel.gate.Unlock()
	for i := range sel.places {
		if p := &sel.places[i]; p.home != nil {
			kinds = append(kinds, p.Kind)
		}
	}
	return kinds
}
