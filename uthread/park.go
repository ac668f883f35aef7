package uthread

import (
	"time"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// Park blocks the calling thread until [Thread.Unpark]. An Unpark that comes first is kept, and makes the next
// Park return at once, so it is safe to publish oneself as a waiter and then park. There are no spurious
// returns, and nothing else in weft uses the permit. It panics outside a thread.
func Park() { mustBeThread("Park").awaitPermit(nil) }

// ParkTimeout is Park, but gives up after d. It reports whether it was unparked.
func ParkTimeout(d time.Duration) bool {
	t := mustBeThread("ParkTimeout")
	limit := wait.Timeout(d)
	return t.awaitPermit(&limit)
}

//go:norace
func (t *task) awaitPermit(limit *wait.Limit) (unparked bool) {
	thread := t.thread
	wait.Step("Park", thread)
	t.enter()
	thread.waiters.Lock()
	if unparked = thread.permit; unparked {
		thread.permit = false
		thread.waiters.Unlock()
	} else {
		t.Kind = wait.Park
		thread.waiters.PushFront(&t.Waiter)
		unparked = thread.waiters.Wait(&t.Waiter, limit)
	}
	t.leave()
	if unparked {
		race.Acquire(thread.unparkKey())
	}
	return unparked
}

// Unpark wakes t from Park, or else leaves it a permit. Permits do not add up. It never blocks.
func (t *Thread) Unpark() {
	wait.Step("Unpark", t)
	race.Release(t.unparkKey())
	s := tick.Enter()
	t.waiters.Lock()
	w := t.waiters.Front()
	if w == nil || w.Kind != wait.Park || !t.waiters.Claim(w) {
		w, t.permit = nil, true
	}
	t.waiters.Unlock()
	w.Wake(s)
	s.Leave()
}
