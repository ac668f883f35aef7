package host

import (
	"maps"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
)

// To a runtime's poller, Go's epoll instance is one more socket.
type goPoller struct{}

func (goPoller) Notify(uint32) { link.poll() }

// nesting is the pollers that have it.
var nesting = struct {
	lock gort.Lock
	in   map[edge.Poller]bool
}{in: map[edge.Poller]bool{}}

// watch fails in simulated time, whose poller is itself inside Go's, and if descriptors have run out. Go then polls.
func watch(thread *weftThread) bool {
	s := tick.Enter()
	defer s.Leave()
	if core.TCBOf(s.Control).Simulated {
		return false
	}
	p, err := edge.Begin(s)
	if err != nil {
		return false
	}
	w := waiterOf(thread)
	if w.poller != p && !nest(p) {
		p.End()
		return false
	}
	w.poller, w.watching = p, true
	return true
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
