package gort

import "unsafe"

// Scanning every suspended stack in every collection would make the pause grow with the number of threads. So the hook
// does not mark a suspended stack's pointers, but copies them into its Context, an ordinary heap object that the collector
// reaches concurrently. This cache of roots stays right until the stack runs again, and until then the hook skips it.
//
// The cache is filled before marking begins, when a pointer needs no write barrier, so it is written as plain words. A
// stack whose roots do not fit is marked directly, and gets a larger cache after the collection.

// maxCachedRoots bounds the memory of a cache. A stack with more is scanned in every collection.
const maxCachedRoots = 1 << 12

// cachesOverflowed tells growCaches that it has work.
var cachesOverflowed bool

// verdicts remembers, within one scan, which addresses are objects. Most stacks point to the same few.
var verdicts [256]struct {
	word     uintptr
	cachedBy uintptr // the last Context to cache it, which need not do so twice
	object   bool
}

// cacheRoots refills c's cache and reports whether everything fitted.
//
//go:norace
func (c *Context) cacheRoots() bool {
	c.clearRoots()
	c.eachRange(cacheRange)
	if c.rootsWanted == 0 {
		return true
	}
	cachesOverflowed = true
	return false
}

//go:norace
func cacheRange(c *Context, start, end uintptr) {
	stack, code, self := addressRange{c.lo, c.hi}, text, c.address()
	for addr := start; addr < end; addr += wordSize {
		// Most words are small numbers, return addresses, or pointers into the stack or the control block.
		word := load(addr)
		if word < 1<<16 || stack.contains(word) || code.contains(word) || word-self < uintptr(c.Extent) {
			continue
		}
		verdict := &verdicts[uint8(word>>4^word>>12)]
		if verdict.word != word {
			verdict.word, verdict.object, verdict.cachedBy = word, isObject(word), 0
		}
		if verdict.object && verdict.cachedBy != self {
			verdict.cachedBy = self
			c.addRoot(word)
		}
	}
}

// isObject reports whether addr is inside an allocated heap object. The collector would crash on a cached pointer to
// anything else in the heap. The answer is exact once every span is swept, as they are when a collection starts.
//
//go:norace
func isObject(addr uintptr) bool {
	span := spanOfHeap(addr)
	if span == 0 {
		return false
	}
	index := uintptr(uint64(addr-load(span+off.spanBase)) * uint64(load32(span+off.spanDivMul)) >> 32)
	return index < uintptr(load16(span+off.spanFreeIndex)) || load8(load(span+off.spanAllocBits)+index/8)&(1<<(index%8)) != 0
}

// rootAt returns the address of an entry of the cache. It is on the heap, and so does not move.
//
//go:norace
func (c *Context) rootAt(i int) uintptr {
	if i < len(c.roots) {
		return uintptr(unsafe.Pointer(&c.roots[i]))
	}
	return uintptr(unsafe.Pointer(&(*c.moreRoots)[i-len(c.roots)]))
}

//go:norace
func (c *Context) clearRoots() {
	for i := range int(c.rootsUsed) {
		store(c.rootAt(i), 0)
	}
	c.rootsUsed, c.rootsWanted = 0, 0
}

//go:norace
func (c *Context) addRoot(word uintptr) {
	room := len(c.roots)
	if c.moreRoots != nil {
		room += len(*c.moreRoots)
	}
	if int(c.rootsUsed) == room {
		c.rootsWanted = min(max(c.rootsWanted, c.rootsUsed)+1, maxCachedRoots)
		return
	}
	store(c.rootAt(int(c.rootsUsed)), word)
	c.rootsUsed++
}

// dropRoots is clearRoots for use at any time, with write barriers. It frees the extra room too.
//
//go:norace
func (c *Context) dropRoots() {
	c.rootsWanted, c.rootsUsed, c.moreRoots, c.roots = 0, 0, nil, [len(c.roots)]unsafe.Pointer{}
}

// growCaches gives room to the caches that overflowed. The hook cannot allocate, so this runs after a collection.
//
//go:norace
func growCaches() {
	if !cachesOverflowed {
		return
	}
	cachesOverflowed = false
	for slot := range uint32(registry.limit * chunkSlots) {
		c := Lookup(slot)
		if c == nil {
			continue
		}
		if wanted := int(c.rootsWanted); wanted > 0 && wanted < maxCachedRoots {
			more := make([]unsafe.Pointer, wanted-len(c.roots)+2)
			c.offerRoom(&more)
		}
	}
}

// offerRoom installs more, unless a collection has meanwhile changed what is wanted. The old entries need no copying,
// since a cache that has overflowed is never relied on.
//
//go:norace
func (c *Context) offerRoom(more *[]unsafe.Pointer) {
	procPin()
	if c.rootsWanted != 0 && int(c.rootsWanted) <= len(c.roots)+len(*more) {
		c.moreRoots = more
	}
	procUnpin()
}
