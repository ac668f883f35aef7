package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
)

// shortCut reports whether an operation that finds nobody waiting may skip what only a search or the race detector needs.
func shortCut() bool { return !race.Enabled && !wait.Searching() }

// update gives a word the value that change returns for it, atomically, and reports false if change refuses instead. It needs
// no Section, and orders nothing for the race detector.
func update(word *atomic.Uint64, change func(old uint64) (uint64, bool)) bool {
	race.Hide()
	for {
		old := word.Load()
		changed, ok := change(old)
		if !ok || word.CompareAndSwap(old, changed) {
			race.Show()
			return ok
		}
		gort.Rarely(gort.Pause, collisionPause)
	}
}

// collisionPause lets the core that won make a run of changes. Taking turns, each would wait for the cache line every time.
const collisionPause = 32
