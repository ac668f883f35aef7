package wait

import (
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// An Order declares to the race detector an order that a primitive promises: whatever came before a Release happens before
// whatever follows a later Acquire. Only its address matters. Both work inside a Section, and cost nothing without -race.
type Order struct{ _ uint32 }

// Release is called by the earlier party.
func (o *Order) Release() { race.Release(unsafe.Pointer(o)) }

// Acquire is called by the later one.
func (o *Order) Acquire() { race.Acquire(unsafe.Pointer(o)) }
