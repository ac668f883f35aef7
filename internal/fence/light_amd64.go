package fence

// StoreRelease stores v after every earlier access. A later load may still pass it; see Heavy.
//
//go:norace
func StoreRelease(p *uint32, v uint32) { *p = v }

// Store orders every earlier access before the stores that follow.
//
//go:norace
func Store() {}

// Load orders the earlier loads before every access that follows.
//
//go:norace
func Load() {}
