package tick

import (
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/gort"
)

// A Control is a context that ticks can interrupt: a thread, or a coroutine resumed by a goroutine.
// A coroutine resumed on a weft stack obeys the Control of its resumer, and its own lies idle.
type Control struct {
	gort.Context        // first, so that the address at the top of a stack is that of both
	Line         *Line  // the line of the carrier that runs it, or ran it last
	Identity     uint64 // what a lock word holds while this context has the lock
	Masks        int32  // ticks wait while this is not 0; only the running context and its tick handler touch it
}

// Anonymous is the Identity of everything but a thread.
const Anonymous = 4

// NewCoroutine gives c a stack, and makes it begin at pc when it is first resumed.
// c must be the first field of the coroutine.
//
//go:norace
func (c *Control) NewCoroutine(pc uintptr) {
	c.Line, c.Identity = &coroutineLine, Anonymous
	c.NewCoroutineStack(pc)
}

// Enter masks c, which must be running. On return a thread has a CPU, and keeps it until it unmasks or gives it up.
//
// The monitor takes a CPU only after it has set Claimed, made a heavy fence, and then found Masks zero. Enter sets
// Masks and then looks for Claimed, so at least one of them sees the other.
//
//go:norace
func (c *Control) Enter() {
	c.SetMasks(c.Masks + 1)
	if c.Line.attention()&(Claimed|Lost|Fenced) != 0 {
		gort.Rarely((*Control).entered, c)
	}
}

// entered is the slow path of Enter.
//
//go:norace
//go:noinline
func (c *Control) entered() {
	if c.Masks == 1 {
		c.Line.Server.Masked(c)
	}
}

// Settle must be called after Enter, unless c is a thread's. A ticker may have suspended the caller after it had found c, and another
// context may have resumed it. Settle then moves the mask to that one. It returns the Control that is masked.
//
//go:norace
func (c *Control) Settle() *Control {
	for now := Current(); now != c; now = Current() {
		c.SetMasks(c.Masks - 1)
		c = now
		c.Enter()
	}
	return c
}

// Leave undoes Enter, and delivers a tick that had to wait.
//
//go:norace
func (c *Control) Leave() { c.LeaveTo(c.Masks - 1) }

// LeaveTo is Leave, down to any mask count.
//
//go:norace
func (c *Control) LeaveTo(masks int32) {
	c.SetMasks(masks)
	if c.Line.attention()&Pending != 0 {
		gort.Rarely((*Control).Poll, c)
	}
}

// Poll delivers the pending tick, if there is one and c is not masked.
//
//go:norace
//go:noinline
func (c *Control) Poll() {
	if c.Masks == 0 && c.Line.attention()&Pending != 0 {
		c.SetMasks(1)
		fence.Load() // ServeCoroutines sets Server before Pending
		c.Line.Server.Ticked(c)
		c.SetMasks(0)
	}
}

// SetMasks sets the mask count, after every earlier access. The cast only changes the sign.
//
//go:norace
//go:nocheckptr
func (c *Control) SetMasks(n int32) {
	fence.StoreRelease((*uint32)(unsafe.Pointer(&c.Masks)), uint32(n))
}

// coroutineLine is the Line of every coroutine's Control. No signal reaches it. A coroutine can be resumed by any
// goroutine, so its Control cannot name the line that ticks it; the Server has to find that.
var coroutineLine Line

// ServeCoroutines has s.Ticked called whenever a coroutine outside any thread unmasks, whether or not a tick is
// pending. A nil s stops that. Only the first Server given is ever used.
func ServeCoroutines(s Server) {
	if s == nil {
		coroutineLine.Attention.Store(0)
		return
	}
	if coroutineLine.Server == nil {
		coroutineLine.Server = s
	}
	coroutineLine.Attention.Store(Pending)
}
