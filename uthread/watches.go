package uthread

import (
	"slices"

	"github.com/weft/weft/internal/wait"
)

// contextWatches lists the simulated waits that a context may end. The simulation looks at them itself, at
// fixed points, so that its result does not depend on the speed of another goroutine. Package context tells nobody of
// a cancellation except through a goroutine, so a look costs a little for each context, though not for each wait.
type contextWatches struct {
	waits    []watchedWait            // some may be over
	live     int                      // how many were not, at the last sweep
	contexts []<-chan struct{}        // theirs
	listed   map[<-chan struct{}]bool // in contexts
}

type watchedWait struct {
	task  *task
	waits uint32
	done  <-chan struct{}
}

func (w watchedWait) over() bool {
	t := w.task
	return t.thread == nil || t.Waits != w.waits || t.thread.loadState() != Blocked
}

func (ws *contextWatches) add(t *task, limit *wait.Limit) {
	if limit != nil && limit.Done() != nil {
		ws.waits = append(ws.waits, watchedWait{t, t.Waits, limit.Done()})
		ws.list(limit.Done())
	}
}

func (ws *contextWatches) list(done <-chan struct{}) {
	if ws.listed == nil {
		ws.listed = map[<-chan struct{}]bool{}
	}
	if !ws.listed[done] {
		ws.listed[done], ws.contexts = true, append(ws.contexts, done)
	}
}

// any reports whether a context may yet end some wait.
func (ws *contextWatches) any() bool {
	return slices.ContainsFunc(ws.waits, func(w watchedWait) bool { return !w.over() })
}

// poll ends the waits whose contexts are done, in the order they began.
func (ws *contextWatches) poll(wake func(*Thread)) {
	if len(ws.waits) <= 2*ws.live && !slices.ContainsFunc(ws.contexts, wait.Closed) {
		return
	}
	// The contexts come first, so that one which is cancelled meanwhile is still listed.
	ws.contexts = slices.DeleteFunc(ws.contexts, func(done <-chan struct{}) bool {
		closed := wait.Closed(done)
		if closed {
			delete(ws.listed, done)
		}
		return closed
	})
	ws.waits = slices.DeleteFunc(ws.waits, func(w watchedWait) bool {
		if w.over() {
			return true
		}
		if !wait.Closed(w.done) || !w.task.Expire() {
			return false
		}
		w.task.thread.setState(Runnable)
		wake(w.task.thread)
		return true
	})
	if ws.live = len(ws.waits); len(ws.contexts) > 2*ws.live { // most have no waits left
		ws.contexts, ws.listed = nil, nil
		for _, w := range ws.waits {
			ws.list(w.done)
		}
	}
}
