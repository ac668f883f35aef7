package gort

import (
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// The registry lists every Context for the collector hook, and so also keeps each one alive. The hook runs with the world
// stopped and takes no lock. It may find an update half done, so a context appears and disappears with one store.

const (
	chunkSlots = 4096
	maxChunks  = 8192

	// SlotBits is the width of a registry index.
	SlotBits = 25
)

// A chunk is a part of the registry. It never moves, so Lookup and the hook need no lock.
type chunk struct {
	contexts [chunkSlots]*Context
	dirty    [chunkSlots]uint8 // 1 if the context may have run since the hook last cached its roots
	free     [chunkSlots]uint16
	used     int // free[used:] are the vacant indexes
}

var registry struct {
	lock   Lock
	chunks [maxChunks]*chunk
	limit  int // chunks[limit:] are nil
	roomy  int // chunks[:roomy] are full
	count  atomic.Int64
}

// Register shows c to the collector. The caller must be masked if it can be interrupted.
//
//go:norace
func (c *Context) Register() {
	race.Hide()
	r := &registry
	r.lock.Lock()
	for r.roomy < r.limit && r.chunks[r.roomy] != nil && r.chunks[r.roomy].used == chunkSlots {
		r.roomy++
	}
	if r.roomy == maxChunks {
		fatal("too many threads and coroutines: the limit is 33,554,432")
	}
	ch := r.chunks[r.roomy]
	if ch == nil {
		ch = new(chunk)
		for i := range ch.free {
			ch.free[i] = uint16(i)
		}
		r.chunks[r.roomy] = ch
		r.limit = max(r.limit, r.roomy+1)
	}
	i := ch.free[ch.used]
	ch.used++
	c.slot, c.clean = uint32(r.roomy*chunkSlots+int(i)), 0
	ch.contexts[i] = c
	ch.dirty[i] = 1
	r.count.Add(1)
	r.lock.Unlock()
	race.Show()
}

// Unregister undoes Register. The caller must be masked if it can be interrupted.
//
//go:norace
func (c *Context) Unregister() {
	race.Hide()
	r := &registry
	n, i := int(c.slot/chunkSlots), c.slot%chunkSlots
	r.lock.Lock()
	ch := r.chunks[n]
	ch.contexts[i] = nil
	ch.used--
	ch.free[ch.used] = uint16(i)
	if ch.used == 0 && n > 0 {
		r.chunks[n] = nil
	}
	r.roomy = min(r.roomy, n)
	r.count.Add(-1)
	r.lock.Unlock()
	c.g, c.clean = 0, 0
	c.dropRoots()
	race.Show()
}

// Lookup returns the context in a slot, or nil. The slot may change hands at any moment.
//
//go:norace
func Lookup(slot uint32) *Context {
	if ch := registry.chunks[slot/chunkSlots]; ch != nil {
		return ch.contexts[slot%chunkSlots]
	}
	return nil
}

// Registered returns the number of contexts in the registry, for leak checks.
func Registered() int { return int(registry.count.Load()) }

// eachDirty visits the contexts whose cached roots are out of date, with their registry bytes.
//
//go:norace
//go:nocheckptr
func eachDirty(visit func(c *Context, dirty *uint8)) {
	for _, ch := range registry.chunks[:registry.limit] {
		if ch == nil {
			continue
		}
		for base := 0; base < chunkSlots; base += wordSize {
			if *(*uint64)(unsafe.Pointer(&ch.dirty[base])) == 0 { // eight bytes at once; the array is aligned
				continue
			}
			ch.prefetch(base)
			for i := base; i < base+wordSize; i++ {
				if c := ch.contexts[i]; c != nil && ch.dirty[i] != 0 {
					visit(c, &ch.dirty[i])
				}
			}
		}
	}
}

// prefetch runs ahead of eachDirty, which is at the eight slots from base: it starts to load the stacks of the next eight,
// and the contexts of the eight after those. Cache misses are most of what a scan costs.
//
//go:norace
func (ch *chunk) prefetch(base int) {
	for i := base + wordSize; i < min(base+3*wordSize, chunkSlots); i++ {
		switch c := ch.contexts[i]; {
		case c == nil || ch.dirty[i] == 0:
		case i >= base+2*wordSize:
			prefetch(c.address(), unsafe.Sizeof(*c))
		case c.sp != 0:
			prefetch(c.sp, min(c.hi-c.sp, 1024))
		}
	}
}

// prefetch asks the processor for the cache lines of a range. It never faults.
func prefetch(addr, size uintptr)
