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

// How a context ends a wait, in real time.
//
// Package context tells of a cancellation only through AfterFunc. That costs several times as much as a wait, takes a Go
// lock, and calls back on a goroutine that needs a P. So a thread's watch starts out in a Watchlist, where the scheduler looks at
// its channel now and then. It is registered only if it lasts, or if its CPU is about to sleep.

// A Watchlist holds the watches that have not been registered. Its methods need a Section. The zero value is empty.
type Watchlist struct {
	lock  gort.Lock // guards its watches too, for as long as they exist
	young []*watch
	count atomic.Int32 // len(young)
	spare []*watch
}

// A watch is the interest of one operation in one context. It lasts through all that operation's waits.
//
//	index  stop  state                     at the operation's end
//	0 up   nil   young                     it is kept as a spare
//	-1     nil   about to be registered    ended tells register to stop at once
//	-1     set   registered                stop is called
type watch struct {
	list   *Watchlist
	ctx    context.Context // to register with; nil if there is only the channel
	done   <-chan struct{}
	waiter *Waiter // nil between the operation's waits
	order  Order   // of the operation, the registration, and its undoing

	index int  // in list.young
	seen  bool // by Review
	ended bool
	stop  func() bool
}

const (
	maxSpare = 64
	glance   = 16 // watches
)

// Attach lets the context of a limit end the wait of w, which counts as blocked by now. l is where a new watch goes.
func (l *Watchlist) Attach(limit *Limit, w *Waiter) {
	if limit.watch != nil {
		limit.watch.attach(w)
		return
	}
	l.lock.Lock()
	var fresh *watch
	if last := len(l.spare) - 1; last >= 0 {
		fresh, l.spare = l.spare[last], l.spare[:last]
	} else {
		fresh = &watch{list: l}
	}
	fresh.ctx, fresh.done, fresh.waiter, fresh.index, fresh.seen = limit.source, limit.done, w, len(l.young), false
	fresh.order.Release()
	l.young, limit.watch = append(l.young, fresh), fresh
	l.count.Store(int32(len(l.young)))
	l.lock.Unlock()
}

// newRegisteredWatch is for a goroutine, which has no scheduler to look for it.
func newRegisteredWatch(ctx context.Context, done <-chan struct{}) *watch {
	w := &watch{list: new(Watchlist), ctx: ctx, done: done, index: -1}
	w.register()
	return w
}

func (w *watch) attach(waiter *Waiter) {
	if w.setWaiter(waiter); Closed(w.done) { // fire may have come and gone
		w.fire()
	}
}

// detach makes sure that the context cannot touch a later wait of the same Waiter.
func (w *watch) detach() { w.setWaiter(nil) }

func (w *watch) setWaiter(waiter *Waiter) {
	w.list.lock.Lock()
	w.waiter = waiter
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

// Glance ends the waits, among the latest few, whose contexts are done. Here and below, no lock may be held.
func (l *Watchlist) Glance() { l.poll(glance) }

// Review is Glance for all the watches, and then registers those that the last Review saw too.
func (l *Watchlist) Review() {
	l.poll(math.MaxInt32)
	l.register(false)
}

// RegisterAll is for a CPU that will not be looking.
func (l *Watchlist) RegisterAll() { l.register(true) }

func (l *Watchlist) poll(latest int) {
	if l.count.Load() == 0 {
		return
	}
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

// register leaves the work to a goroutine, which may take a Go lock.
func (l *Watchlist) register(all bool) {
	if l.count.Load() == 0 {
		return
	}
	var old []*watch
	l.lock.Lock()
	for _, w := range slices.Backward(l.young) {
		if w.seen || all {
			l.remove(w)
			old = append(old, w)
		}
		w.seen = true
	}
	if cap(l.young) > 1024 && len(l.young) < cap(l.young)/4 {
		l.young = slices.Clone(l.young)
	}
	l.lock.Unlock()

	share := max(len(old), 1)
	if race.Enabled { // each has its own, so that none is ordered after another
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
	ctx := w.ctx
	if ctx == nil {
		ctx = bareContext{done: w.done}
	}
	stop := context.AfterFunc(ctx, w.fire)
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
