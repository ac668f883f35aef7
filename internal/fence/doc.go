// Package fence orders memory accesses more cheaply than sync/atomic, whose every store is a full fence on amd64.
//
// [StoreRelease], [Store] and [Load] are the one-way fences. amd64 keeps those orders by itself, so there they are a
// plain move or nothing.
//
// [Heavy] is for two OS threads that each store a flag and then load the other's, as a CPU's owner and a thief do.
// At least one must see the other's flag, which takes a full fence between the store and the load, on both sides. Where
// one side runs millions of times for each run of the other, the rare side can pay for both:
//
//	frequent side              rare side
//	StoreRelease(&mine, 1)     theirs.Store(1)
//	                           Heavy()
//	theirs.Load()              atomic.LoadUint32(&mine)
//
// Heavy has the kernel make a fence on every core that is running this process. A sandbox may forbid that; see
// [LightSuffices]. arm64 orders the frequent side's pair itself, but qemu on an amd64 host does not, so the scheme is
// the same there.
//
// The race detector takes none of the one-way fences for synchronisation.
package fence

import _ "github.com/weft/weft/internal/platform" // refuses an unsupported system
