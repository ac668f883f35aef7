package gort

import (
	"sync/atomic"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/race"
)

// The registry lists every Context for the scanner, and so also keeps each one alive. The scanner takes no lock, so a context
// appears and disappears with one store, and stays in one slot.

const (
	chunkSlots = 4096
	maxChunks  = 8192

	// SlotBits is the width of a registry index.
	SlotBits = 25
)

// A chunk is a part of the registry. It never moves, so Lookup needs no lock.
type chunk struct {
	contexts [chunkSlots]*Context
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

// RegisterVacant registers a context that has no stack of its own, for a switch to save one in later.
// The caller must be masked if it can be interrupted.
//
//go:norace
func (c *Context) RegisterVacant() {
	c.g = ^uintptr(0) // it is not Saved, so the scanner passes it by
	c.register()
}

//go:norace
func (c *Context) register() {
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
	c.slot = uint32(r.roomy*chunkSlots + int(i))
	fence.Store() // the scanner sees it whole
	ch.contexts[i] = c
	r.count.Add(1)
	r.lock.Unlock()
	race.Show()
}

// Unregister is for a context that holds no stack. The caller must be masked if it can be interrupted.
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
