package gort

import (
	"runtime"
	"unsafe"
)

// The collector knows nothing of a stack that is not on a g. So when a cycle starts, with the world
// stopped, scanContexts treats every word of every weft stack as a possible pointer. That snapshot is
// enough for the whole cycle: the write barrier shades whatever is later unlinked from the heap, and
// new objects are born marked.
//
// A suspended stack's pointers are not marked on the spot but copied into its Context, an ordinary
// heap object that the collector reaches concurrently. Until the stack runs again they stay right,
// and later cycles skip it.

// A rootCache holds the heap pointers of a suspended stack.
type rootCache struct {
	wanted uint16 // how many there were, if they did not fit
	used   uint16
	spill  *[]unsafe.Pointer // made by growCaches
	inline [12]unsafe.Pointer
}

// maxCachedRoots bounds the memory of a cache. A stack with more is scanned in every cycle.
const maxCachedRoots = 1 << 12

// cachesOverflowed tells growCaches that it has work.
var cachesOverflowed bool

//go:linkname writeBarrier runtime.writeBarrier
var writeBarrier struct {
	enabled bool
	_       [3]byte
	_       uint64
}

//go:norace
func scanContexts() {
	clear(verdicts[:])
	eachDirty(scanContext)
}

// verdicts remembers, within one scan, which addresses are objects. Most stacks point to the same few.
var verdicts [256]struct {
	word, cachedBy uintptr
	object         bool
}

//go:norace
func scanContext(c *Context, dirty *uint8) {
	if c.Phase == Suspended {
		c.g = 0 // the next Resume goes through Host, which marks c dirty again
	}
	if c.g != 0 {
		// It may be switched out before the collector gets to its g.
		c.cache.reset()
		scanG(c.g)
		if c.Phase == Resumed {
			c.eachRange(mark)
		}
		return
	}
	if c.cacheRoots() {
		*dirty, c.clean = 0, uintptr(unsafe.Pointer(dirty))
	} else {
		c.eachRange(mark)
	}
}

// eachRange visits the memory in which a suspended context may hold pointers.
//
//go:norace
func (c *Context) eachRange(visit func(c *Context, start, end uintptr)) {
	if c.sp == 0 {
		return
	}
	visit(c, c.sp, c.hi)
	visit(c, uintptr(unsafe.Pointer(&c.panics)), uintptr(unsafe.Pointer(&c.top)))
	if c.regs != 0 {
		visit(c, c.regs, c.regs+unsafe.Sizeof(Registers{}))
	}
}

//go:norace
func mark(_ *Context, start, end uintptr) {
	scanConservative(start, end-start, 0, currentP()+off.pWork, 0)
}

// scanG marks from the stack that a stopped g is on.
//
//go:norace
func scanG(g uintptr) {
	sp := load(g + off.gSyscallSP)
	if sp == 0 {
		sp = load(g + off.gSchedSP)
	}
	if hi := load(g + GStackHi); load(g+GStackLo) <= sp && sp < hi { // a dead g may have no stack
		mark(nil, sp, hi)
	}
	for _, field := range [...]uintptr{GPanic, GDefer, gLabels, off.gSchedCtxt} {
		mark(nil, g+field, g+field+wordSize)
	}
	if regs := load(g + off.gXRegs); regs != 0 { // Go has preempted it and keeps its vector registers here
		mark(nil, regs, regs+off.xRegsSize)
	}
}

// cacheRoots refills c's cache and reports whether everything fitted.
//
//go:norace
func (c *Context) cacheRoots() bool {
	c.cache.reset()
	c.eachRange(cacheRange)
	if c.cache.wanted == 0 {
		return true
	}
	cachesOverflowed = true
	return false
}

//go:norace
func cacheRange(c *Context, start, end uintptr) {
	stack, code, self := addressRange{c.lo, c.hi}, text, uintptr(unsafe.Pointer(c))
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
			c.cache.add(word)
		}
	}
}

// isObject reports whether addr is inside an allocated heap object. It is exact once every span is
// swept, as they are when a cycle starts.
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

// The cache is written only before marking begins, when a pointer needs no write barrier.

//go:norace
func (r *rootCache) at(i int) uintptr {
	if i < len(r.inline) {
		return uintptr(unsafe.Pointer(&r.inline[i]))
	}
	return uintptr(unsafe.Pointer(&(*r.spill)[i-len(r.inline)]))
}

//go:norace
func (r *rootCache) reset() {
	for i := range int(r.used) {
		store(r.at(i), 0)
	}
	r.used, r.wanted = 0, 0
}

//go:norace
func (r *rootCache) add(word uintptr) {
	room := len(r.inline)
	if r.spill != nil {
		room += len(*r.spill)
	}
	if int(r.used) == room {
		r.wanted = min(max(r.wanted, r.used)+1, maxCachedRoots)
		return
	}
	store(r.at(int(r.used)), word)
	r.used++
}

// growCaches gives room to the caches that overflowed. The hook cannot allocate, so this runs after a cycle.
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
		if wanted := int(c.cache.wanted); wanted > 0 && wanted < maxCachedRoots {
			spill := make([]unsafe.Pointer, wanted-len(c.cache.inline)+2)
			c.cache.offer(&spill)
		}
	}
}

// offer installs spill unless a cycle has changed what is wanted. An overflowed cache is never relied on.
//
//go:norace
func (r *rootCache) offer(spill *[]unsafe.Pointer) {
	procPin()
	if r.wanted != 0 && int(r.wanted) <= len(r.inline)+len(*spill) {
		r.spill = spill
	}
	procUnpin()
}

// afterEachCycle arranges for upkeep whenever a collection has ended.
func afterEachCycle() {
	runtime.AddCleanup(new(*byte), func(struct{}) {
		RaceHide()
		defer RaceShow()
		KeepHook()
		growCaches()
		afterEachCycle()
	}, struct{}{})
}

// Host declares that the calling goroutine is about to leave its stack in c, which must be registered.
// Later cycles find that stack through c. One that is under way has missed it, and would scan the
// wrong stack when it reached this g, so it is scanned now.
//
//go:norace
func (c *Context) Host() { onSystemStack(c.host) }

//go:norace
func (c *Context) host() {
	c.g = load(currentM() + off.mCurG)
	c.clean = 0
	registry.chunks[c.slot/chunkSlots].dirty[c.slot%chunkSlots] = 1
	if writeBarrier.enabled && load8(c.g+off.gScanDone) == 0 {
		scanG(c.g)
	}
}
