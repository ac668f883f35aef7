package timer

import "github.com/weft/weft/internal/gort"

// A frame is one call of a handler. Go code cannot run on top of an interrupted function, so the
// handler gets a stack of its own, which stands in for the coroutine's until it returns.
type frame struct {
	interrupted gort.Context
	handler     gort.Context
	registers   *gort.Registers
	ticker      *Ticker
	next        *frame
}

// retired lists the frames whose handlers have returned. One may still be on its way out.
var retired struct {
	lock gort.Lock
	list *frame
}

// reload gives t a frame for its next interrupt.
func (t *Ticker) reload() {
	f := takeFrame()
	if f == nil {
		f = &frame{registers: new(gort.Registers)}
		f.handler.Entry = f.run
		f.handler.NewStack(nil)
		f.interrupted.Register()
	}
	f.interrupted.Host() // the interrupt leaves a stack there, so the collector must not take it to be unchanged
	f.ticker, t.next = t, f
	t.line.Reload(f.registers, &f.interrupted, &f.handler)
}

//go:norace
func (f *frame) run() (from, to *gort.Context) {
	gort.RaceHide()
	f.ticker.reload()
	handler := f.ticker.take(gort.Current())
	gort.RaceShow()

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

	s := gort.Enter()
	f.interrupted.Rejoin(s.Control)
	f.retire()
	s.Leave()
	return &f.handler, &f.interrupted
}

// abandon ends the coroutine of a handler that did not return. The interrupted stack cannot be unwound.
func (f *frame) abandon(panicked any) {
	s := gort.Enter()
	f.interrupted.DropNested()
	f.interrupted.FreeStack()
	f.handler.Release() // the coroutine frees the stack that it ends on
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
		f.interrupted.Release()
	}
}
