package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
)

// queued is the bit of a word that says that someone may be waiting.
const queued = 1

// observed reports whether a search or the race detector may need to be told of an operation. If not, it can take a short cut.
func observed() bool { return race.Enabled || wait.Searching() }

// update gives a word the value that change returns for it, atomically, and reports false if change refuses instead. It needs
// no Section, and orders nothing for the race detector.
func update(word *atomic.Uint64, change func(old uint64) (uint64, bool)) bool {
	race.Hide()
	defer race.Show()
	for {
		old := word.Load()
		if changed, ok := change(old); !ok || word.CompareAndSwap(old, changed) {
			return ok
		}
		gort.Pause(collisionPause)
	}
}

// collisionPause lets the core that won make a run of changes. Taking turns, each would wait for the cache line every time.
const collisionPause = 32
