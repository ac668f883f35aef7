package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// waitInLine blocks the caller at the back of q, which it unlocks. It reports whether the caller was claimed
// before limit passed. holder is nil unless the one that it names must act before anyone is claimed.
func waitInLine(s tick.Section, q *wait.Queue, kind wait.Kind, holder *atomic.Uint64, limit *wait.Limit) bool {
	w := wait.Self(s, kind)
	q.Push(w)
	claimed := q.WaitForHolder(w, holder, limit)
	w.Done()
	return claimed
}
