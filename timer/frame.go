package timer

import (
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
)

// A frame is one call of a handler. Go code cannot run on top of an interrupted function, so the
// handler gets a stack of its own, which stands in for the coroutine's until it returns.
type frame struct {
	interrupted gort.Context
	handler     gort.Context
	registers   *tick.Registers
	ticker      *Ticker
	next        *frame
}

// retired lists the frames whose handlers have returned. One is still in use until the trampoline has restored its
// registers.
var retired struct {
	lock gort.Lock
	list *frame
}

// reload gives t a frame for its next interrupt.
func (t *Ticker) reload() {
	f := takeFrame()
	if f == nil {
		f = &frame{registers: new(tick.Registers)}
		f.handler.Entry = f.run
		f.handler.NewStack(nil)
		f.interrupted.RegisterVacant()
	}
	f.ticker, t.next = t, f
	t.line.Reload(f.registers, &f.interrupted, &f.handler)
}

// run is at the bottom of the handler's stack. An interrupt switches to it, and it ends by switching back.
//
//go:norace
func (f *frame) run() (from, to *gort.Context) {
	s := tick.Enter()
	f.ticker.reload()
	handler := f.ticker.take(s.Control)
	s.LeaveQuietly() // the interrupt's own mask stays until the trampoline returns

	returned := false
	var panicked any
	defer func() {
		if !returned {
			f.abandon(panicked)
		}
	}()
	defer func() { panicked = recover() }()
	if handler != nil {
		handler()
	}
	returned = true

	s = tick.Enter()
	f.interrupted.Rejoin(&s.Control.Context)
	f.retire()
	s.LeaveThrough(f.registers)
	return &f.handler, &f.interrupted
}

// abandon ends the coroutine of a handler that did not return. The interrupted stack cannot be unwound.
func (f *frame) abandon(panicked any) {
	s := tick.Enter()
	f.interrupted.DropNested()
	f.interrupted.FreeStack()
	f.handler.Unregister() // the coroutine frees the stack that it ends on
	s.Leave()
	gort.AbortCoroutine(panicked)
}

func (f *frame) retire() {
	retired.lock.Lock()
	f.ticker, f.next, retired.list = nil, retired.list, f
	retired.lock.Unlock()
}

// takeFrame returns a retired frame that is no longer in use, or nil.
func takeFrame() *frame {
	retired.lock.Lock()
	defer retired.lock.Unlock()
	for link := &retired.list; *link != nil; link = &(*link).next {
		if f := *link; !f.interrupted.Interrupted() {
			*link, f.next = f.next, nil
			return f
		}
	}
	return nil
}

func freeFrames() {
	for f := takeFrame(); f != nil; f = takeFrame() {
		f.handler.FreeStack()
		f.interrupted.Unregister()
	}
}
