package sync2

import (
	"sync/atomic"

	"github.com/weft/weft/internal/race"
)

// storeLinked loads the state in word and, unless it is the given one already, tries once to store that.
//
// The bits above the state count the stores. So the swap fails after any other store, as a store-conditional
// does, even if the state has changed back.
func storeLinked(word *atomic.Uint64, state uint64) (loaded uint64, stored bool) {
	const oneStore = held << 1
	race.Hide() // as the assembly is hidden on arm64
	linked := word.Load()
	loaded = linked & held
	stored = loaded != state && word.CompareAndSwap(linked, linked&^held+oneStore+state)
	race.Show()
	return loaded, stored
}
