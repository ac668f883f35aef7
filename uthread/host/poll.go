package host

import (
	"maps"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// To a runtime's poller, Go's epoll instance is one more socket.
type goPoller struct{}

func (goPoller) Notify(uint32) { link.poll() }

// nesting is the pollers that have it.
var nesting = struct {
	lock gort.Lock
	in   map[edge.Poller]bool
}{in: map[edge.Poller]bool{}}

// watch fails if descriptors have run out, and Go then polls.
func watch(thread *weftThread) bool {
	s := tick.Enter()
	defer s.Leave()
	w := waiterOf(thread)
	if w.tcb.Simulated {
		home.AddExternal(1)
		w.poller, w.watching = nil, true
		return true
	}
	p, err := edge.Begin(s)
	if err != nil {
		return false
	}
	if w.poller != p && !nest(p) {
		p.End()
		return false
	}
	w.poller, w.watching = p, true
	return true
}

// unwatch follows a watch that has succeeded.
func (w *waiter) unwatch() {
	if w.watching = false; w.poller != nil {
		w.poller.End()
	} else {
		home.AddExternal(-1)
	}
}

func nest(p edge.Poller) bool {
	nesting.lock.Lock()
	defer nesting.lock.Unlock()
	if !nesting.in[p] {
		maps.DeleteFunc(nesting.in, func(old edge.Poller, _ bool) bool { return old.Stopped() })
		nesting.in[p] = p.Add(link.epoll(), goPoller{}) == nil
	}
	return nesting.in[p]
}
