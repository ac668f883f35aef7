package weft

import (
	"errors"
	"runtime"
	"unsafe"

	"github.com/weft/weft/internal/gort"
)

// A Coroutine is a function with a stack of its own, which runs only while it is resumed.
//
// Any goroutine, thread or coroutine may resume it, one at a time. Like a goroutine that never ends,
// one that is neither run to its end nor closed is never collected.
type Coroutine struct {
	control  gort.Control // first: the assembly and the tick handler take one for the other
	race     gort.RaceContext
	fn       func()
	started  bool
	closing  bool
	exited   bool // it called runtime.Goexit
	panicked any
}

// New returns a coroutine that calls fn when it is first resumed. It fails if weft does not know the
// running Go runtime, with an error that names what is different.
func New(fn func()) (*Coroutine, error) {
	if fn == nil {
		return nil, errors.New("weft: New with a nil function")
	}
	if err := gort.Bind(); err != nil {
		return nil, err
	}
	c := &Coroutine{fn: fn, race: gort.RaceStart(fn)}
	c.control.SetRace(c.race)
	defer gort.Enter().Leave()
	c.control.NewCoroutine(coroutineBottom)
	return c, nil
}

// Resume runs c until it suspends or ends, and reports whether it can be resumed again.
// If c panics or calls [runtime.Goexit], so does Resume. It panics if c is running or has ended.
func (c *Coroutine) Resume() bool {
	if gort.Race {
		return c.ordered(resume)
	}
	return resume(c)
}

// Suspend returns from the Resume that is running the calling coroutine. It returns in turn at the next
// Resume. It panics outside a coroutine.
func Suspend() {
	if gort.Race {
		key := unsafe.Pointer(current())
		gort.RaceRelease(key)
		defer gort.RaceAcquire(key)
	}
	suspend()
}

// Current returns the coroutine that the caller is in, or nil.
func Current() *Coroutine { return current() }

// Done reports whether c has ended.
//
//go:norace
func (c *Coroutine) Done() bool { return c.control.Phase == finished }

// Close ends a suspended coroutine and frees its stack. Its deferred calls run, as if its Suspend had
// called [runtime.Goexit]. One that a tick handler suspended cannot be unwound beyond the handler: the
// rest of its stack is dropped. Closing twice does nothing. It panics if c is running.
//
//go:norace
func (c *Coroutine) Close() {
	for !c.Done() {
		c.host("Close")
		if !c.started {
			c.control.Phase = finished
			c.free()
			return
		}
		c.closing = true
		c.ordered(interrupt)
	}
}

// ordered makes a switch to c and back visible to the race detector.
func (c *Coroutine) ordered(enter func(*Coroutine) bool) bool {
	gort.RaceRelease(unsafe.Pointer(c))
	defer gort.RaceAcquire(unsafe.Pointer(c))
	return enter(c)
}

// host makes the caller the one goroutine that may exchange stacks with c.
//
//go:norace
func (c *Coroutine) host(operation string) {
	switch c.control.Phase {
	case suspended:
		gort.KeepHook()
		c.control.Host()
	case resumed:
		panic("weft: " + operation + " of a coroutine that is running")
	case finished:
		panic("weft: " + operation + " of a coroutine that has ended")
	default:
		panic("weft: " + operation + " of a Coroutine that was not made by New")
	}
}

//go:norace
func (c *Coroutine) free() {
	defer gort.Enter().Leave()
	c.control.FreeStack()
	c.race.End(unsafe.Pointer(c))
	c.fn = nil
}

// coroutineMain is the first function on a coroutine's stack. It does not return.
//
//go:norace
func coroutineMain() {
	gort.RaceShow()
	c := current()
	gort.RaceAcquire(unsafe.Pointer(c))
	fn := c.fn
	c.fn = nil
	var panicked any
	defer func() { c.abort(panicked) }()
	defer func() { panicked = recover() }()
	fn()
	finish()
}

// abort ends c after a recovered panic or, given nil, in the middle of runtime.Goexit.
//
//go:norace
func (c *Coroutine) abort(panicked any) {
	c.panicked, c.exited = panicked, panicked == nil && !c.closing
	finish()
}

// Only the assembly calls these.
var _ = [...]any{coroutineMain, resumeSlow, resumeEnded, suspendOutside, unwind}

// The assembly jumps to the rest as if they had been called in its place.

//go:norace
func resumeSlow(c *Coroutine) bool {
	c.host("Resume")
	c.started = true // the first Resume always comes this way
	return resume(c)
}

//go:norace
func resumeEnded(c *Coroutine) bool {
	c.free()
	if panicked := c.panicked; panicked != nil {
		c.panicked = nil
		panic(panicked)
	}
	if c.exited {
		runtime.Goexit()
	}
	return false
}

func suspendOutside() { panic("weft: Suspend outside a coroutine") }

func unwind() { runtime.Goexit() }
