package uthread

import (
	"slices"

	"github.com/weft/weft/internal/wait"
)

// contextWatches lists the simulated waits that a context may end. The simulation looks at them itself, at
// fixed points, so that its result does not depend on the speed of another goroutine.
type contextWatches []watchedWait

type watchedWait struct {
	task  *task
	waits uint32
	done  <-chan struct{}
}

func (ws *contextWatches) add(t *task, limit *wait.Limit) {
	if limit != nil && limit.Done() != nil {
		*ws = append(*ws, watchedWait{t, t.Waits, limit.Done()})
	}
}

// poll ends the waits whose contexts are done, in the order they began, and forgets those that are over.
func (ws *contextWatches) poll(wake func(*Thread)) {
	*ws = slices.DeleteFunc(*ws, func(w watchedWait) bool {
		t := w.task
		if t.thread == nil || t.Waits != w.waits || t.thread.loadState() != Blocked {
			return true
		}
		if !wait.Closed(w.done) || !t.Expire() {
			return false
		}
		t.thread.setState(Runnable)
		wake(t.thread)
		return true
	})
}
