package fence

import (
	"sync/atomic"

	"github.com/weft/weft/internal/race"
)

// StoreRelease stores v after every earlier access.
//
//go:norace
func StoreRelease(p *uint32, v uint32) {
	if race.Enabled { // sync/atomic would tell the detector that this synchronises
		storeRelease(p, v)
		return
	}
	atomic.StoreUint32(p, v)
}

//go:noescape
func storeRelease(p *uint32, v uint32)

// Store orders every earlier access before the stores that follow.
func Store()

// Load orders the earlier loads before every access that follows.
func Load()
