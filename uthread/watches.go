package uthread

import (
	"slices"

	"github.com/weft/weft/internal/wait"
)

// contextWatches lists the simulated waits that a context may end. The simulation looks at them itself, at
// fixed points, so that its result does not depend on the speed of another goroutine. Package context tells nobody of
// a cancellation except through a goroutine, so a look costs a little for each context, though not for each wait.
type contextWatches struct {
	waits    []watchedWait     // some may be over
	live     int               // how many were not, at the last sweep
	contexts []<-chan struct{} // theirs, with few repeats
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

// list adds a context, unless it is one of the last few.
func (ws *contextWatches) list(done <-chan struct{}) {
	if !slices.Contains(ws.contexts[max(len(ws.contexts)-8, 0):], done) {
		ws.contexts = append(ws.contexts, done)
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
	clear(ws.contexts)
	ws.contexts = ws.contexts[:0]
	ws.waits = slices.DeleteFunc(ws.waits, func(w watchedWait) bool {
		switch {
		case w.over():
		case wait.Closed(w.done) && w.task.Expire():
			w.task.thread.setState(Runnable)
			wake(w.task.thread)
		default:
			ws.list(w.done)
			return false
		}
		return true
	})
	ws.live = len(ws.waits)
}
