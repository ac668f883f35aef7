package timers

import (
	"slices"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Contexts lists the waits in virtual time that a context may end. The engine polls them itself, at fixed points, so that
// its result does not depend on the speed of another goroutine. Package context tells nobody of a cancellation except
// through a goroutine, so a poll costs a little for each context, though not for each wait.
// The zero value is empty, and the engine guards it.
type Contexts struct {
	waits    []watchedWait            // some may be over
	live     int                      // how many were not, at the last sweep
	contexts []<-chan struct{}        // theirs
	listed   map[<-chan struct{}]bool // in contexts
}

type watchedWait struct {
	tcb   *core.TCB
	waits uint32 // which of its waits this is
	done  <-chan struct{}
}

func (w watchedWait) over() bool {
	t := w.tcb
	return t.Thread == nil || t.Waits != w.waits || t.Thread.State() != core.Blocked
}

// Add notes the wait that t is beginning, if its limit has a context. limit may be nil.
func (cs *Contexts) Add(t *core.TCB, limit *wait.Limit) {
	if limit != nil && limit.Done() != nil {
		cs.waits = append(cs.waits, watchedWait{t, t.Waits, limit.Done()})
		cs.list(limit.Done())
	}
}

func (cs *Contexts) list(done <-chan struct{}) {
	if cs.listed == nil {
		cs.listed = map[<-chan struct{}]bool{}
	}
	if !cs.listed[done] {
		cs.listed[done], cs.contexts = true, append(cs.contexts, done)
	}
}

// Any reports whether a context may yet end some wait.
func (cs *Contexts) Any() bool {
	return slices.ContainsFunc(cs.waits, func(w watchedWait) bool { return !w.over() })
}

// Poll ends the waits whose contexts are done, in the order they began.
func (cs *Contexts) Poll(wake func(*core.Thread)) {
	if len(cs.waits) > 0 {
		cs.poll(wake)
	}
}

func (cs *Contexts) poll(wake func(*core.Thread)) {
	if len(cs.waits) <= 2*cs.live && !slices.ContainsFunc(cs.contexts, wait.Closed) {
		return
	}
	// The contexts come first, so that one which is cancelled meanwhile is still listed.
	cs.contexts = slices.DeleteFunc(cs.contexts, func(done <-chan struct{}) bool {
		closed := wait.Closed(done)
		if closed {
			delete(cs.listed, done)
		}
		return closed
	})
	cs.waits = slices.DeleteFunc(cs.waits, func(w watchedWait) bool {
		if w.over() {
			return true
		}
		if !wait.Closed(w.done) || !w.tcb.Expire() {
			return false
		}
		w.tcb.Thread.SetState(core.Runnable)
		wake(w.tcb.Thread)
		return true
	})
	if cs.live = len(cs.waits); len(cs.contexts) > 2*cs.live { // most have no waits left
		cs.contexts, cs.listed = nil, nil
		for _, w := range cs.waits {
			cs.list(w.done)
		}
	}
}
