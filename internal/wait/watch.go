package wait

import (
	"context"
	"math"
	"slices"
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
)

// How a context ends a thread's wait, in real time.
//
// Package context tells of a cancellation only through AfterFunc. That costs several times as much as a wait, takes a Go
// lock, and calls back on a goroutine that needs a P. So a watch starts out in a Watchlist, where the scheduler looks at its
// channel now and then. Only one that lasts is registered with its context.

// A Watchlist holds the watches that have not been registered. Its methods need a Section. The zero value is empty.
type Watchlist struct {
	lock  gort.Lock // guards its watches too, for as long as they exist
	young []*watch
	count atomic.Int32 // len(young)
	spare []*watch
}

// A watch is the interest of one operation in one context.
type watch struct {
	list   *Watchlist
	ctx    context.Context
	done   <-chan struct{}
	waiter *Waiter // nil between the operation's waits
	order  Order   // of the operation, the registration, and its undoing

	index int  // in list.young, or -1
	seen  bool // by Review
	ended bool
	stop  func() bool // nil until it is registered
}

const (
	maxSpare = 64
	glance   = 16 // watches
)

// Attach lets the context of a limit end the wait of w, which counts as blocked by now. l is where a new watch goes.
func (l *Watchlist) Attach(limit *Limit, w *Waiter) {
	if known := limit.watch; known != nil {
		known.list.lock.Lock()
		known.waiter = w
		known.list.lock.Unlock()
		if Closed(known.done) { // it may have fired between the two waits
			known.fire()
		}
		return
	}
	l.lock.Lock()
	var fresh *watch
	if last := len(l.spare) - 1; last >= 0 {
		fresh, l.spare = l.spare[last], l.spare[:last]
	} else {
		fresh = &watch{list: l}
	}
	fresh.ctx, fresh.done, fresh.waiter, fresh.index, fresh.seen = limit.ctx, limit.done, w, len(l.young), false
	fresh.order.Release()
	l.young, limit.watch = append(l.young, fresh), fresh
	l.count.Store(int32(len(l.young)))
	l.lock.Unlock()
}

// detach makes sure that the context cannot touch a later wait of the same Waiter.
func (w *watch) detach() {
	w.list.lock.Lock()
	w.waiter = nil
	w.list.lock.Unlock()
}

// end follows the operation, outside any Section.
func (w *watch) end() {
	s, l := tick.Enter(), w.list
	l.lock.Lock()
	stop := w.stop
	if w.index < 0 {
		w.ended = true
	} else if l.remove(w); len(l.spare) < maxSpare && !race.Enabled { // the next would inherit its order
		w.ctx, w.done, l.spare = nil, nil, append(l.spare, w)
	}
	l.lock.Unlock()
	s.Leave()
	if stop != nil {
		w.order.Acquire()
		stop()
	}
}

func (l *Watchlist) remove(w *watch) {
	last := len(l.young) - 1
	moved := l.young[last]
	l.young[w.index], moved.index = moved, w.index
	l.young[last], l.young, w.index = nil, l.young[:last], -1
	l.count.Store(int32(last))
}

// Empty needs no Section.
func (l *Watchlist) Empty() bool { return l.count.Load() == 0 }

// Glance ends the waits, among the latest few, whose contexts are done. No lock may be held.
func (l *Watchlist) Glance() {
	if !l.Empty() {
		l.poll(glance)
	}
}

func (l *Watchlist) poll(latest int) {
	cancelled := make([]*Waiter, 0, glance)
	l.lock.Lock()
	for _, w := range l.young[max(len(l.young)-latest, 0):] {
		if w.waiter != nil && Closed(w.done) && w.waiter.Expire() {
			cancelled = append(cancelled, w.waiter)
		}
	}
	l.lock.Unlock()
	for _, waiter := range cancelled {
		waiter.Wake(tick.Section{})
	}
}

// Review is Glance for all the watches, and then registers those that the last Review saw too. It must be called again and
// again until l is Empty.
func (l *Watchlist) Review() {
	if l.Empty() {
		return
	}
	l.poll(math.MaxInt32)
	var old []*watch
	l.lock.Lock()
	for _, w := range slices.Backward(l.young) {
		if w.seen {
			l.remove(w)
			old = append(old, w)
		}
		w.seen = true
	}
	if cap(l.young) > 1024 && len(l.young) < cap(l.young)/4 {
		l.young = slices.Clone(l.young)
	}
	l.lock.Unlock()

	// A context may be the program's own, and do anything. Under -race each has a goroutine, so that none is ordered after another.
	share := max(len(old), 1)
	if race.Enabled {
		share = 1
	}
	for some := range slices.Chunk(old, share) {
		race.Go(func() {
			for _, w := range some {
				w.register()
			}
		})
	}
}

func (w *watch) register() {
	w.order.Acquire()
	stop := context.AfterFunc(w.ctx, w.fire)
	w.order.Release()
	s := tick.Enter()
	w.list.lock.Lock()
	ended := w.ended
	w.stop = stop
	w.list.lock.Unlock()
	if s.Leave(); ended {
		stop()
	}
}

func (w *watch) fire() {
	s := tick.Enter()
	defer s.Leave()
	w.list.lock.Lock()
	waiter := w.waiter
	won := waiter != nil && waiter.Expire()
	w.list.lock.Unlock()
	if won {
		waiter.Wake(tick.Section{})
	}
}
