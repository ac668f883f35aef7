package weft

import (
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// The race detector takes a coroutine for a goroutine of its own, but it and its resumer are ordered as a function and
// its caller are. So around every switch the side that stops calls handOver, and the side that goes on calls takeOver.

//go:norace
func (c *Coroutine) handOver() { race.Release(c.raceKey()) }

//go:norace
func (c *Coroutine) takeOver() { race.Acquire(c.raceKey()) }

// raceKey is only a name: nothing is read through it.
//
//go:norace
func (c *Coroutine) raceKey() unsafe.Pointer { return unsafe.Pointer(c) }
