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
	habits   gort.Habits // that it starts with
	standIn  gort.StandIn
	tracing  bool // Go's tracer was on at the last Resume
	traced   bool // its resumer goes by the number of its stand-in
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
	c.habits = gort.CoroutineHabits()
	c.control.NewCoroutine(coroutineBottom)
	return c, nil
}

// Resume runs c until it suspends or ends, and reports whether it can be resumed again.
// If c panics or calls [runtime.Goexit], so does Resume. It panics if c is running or has ended, or if [Suspend]
// has left it inside a callback from C that cannot return yet.
//
//go:norace
func (c *Coroutine) Resume() bool {
	if gort.Race {
		return resumeSlow(c)
	}
	c.tracing = gort.Tracing() // for resume to test, which leaves room to inline this
	return resume(c)
}

// Suspend returns from the Resume that is running the calling coroutine. It returns in turn at the next
// Resume. It panics outside a coroutine.
//
// Inside a callback from C it leaves the C frames on the OS thread. So only the same goroutine or thread can
// resume or close the coroutine, and only when every later callback there has returned. Suspend panics if the
// resumer is inside a callback too.
func Suspend() {
	if gort.Race {
		suspendSlow()
	} else {
		suspend()
	}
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
		c.mustBeSuspended("Close")
		if !c.started {
			c.control.Phase = finished
			c.free()
			return
		}
		c.visit("Close", func(c *Coroutine) bool {
			c.closing = true
			return interrupt(c)
		})
	}
}

//go:norace
func (c *Coroutine) mustBeSuspended(operation string) {
	switch c.control.Phase {
	case suspended:
	case resumed:
		panic("weft: " + operation + " of a coroutine that is running")
	case finished:
		panic("weft: " + operation + " of a coroutine that has ended")
	default:
		panic("weft: " + operation + " of a Coroutine that was not made by New")
	}
}

// visit switches to c, with enter or interrupt, and does all that the assembly leaves out.
//
//go:norace
func (c *Coroutine) visit(operation string, switchTo func(*Coroutine) bool) bool {
	s := gort.Enter()
	parked := c.control.Parked()
	if err := c.control.UnparkCallbacks(); err != nil {
		s.Leave()
		panic("weft: " + operation + " " + err.Error())
	}
	if parked && s.Control != nil {
		s.Control.Enter() // until c has its C frames back: were the caller dropped before that, they would be nobody's
	}
	habits := gort.TakeHabits()
	c.traced = gort.Tracing() && (s.Control == nil || !s.Control.Thread) // a thread's coroutines go by its number
	if c.traced {
		c.standIn.Swap()
	}
	s.LeaveQuietly()
	gort.RaceRelease(unsafe.Pointer(c))
	defer c.visited(habits)

	for { // a collection that starts in between takes the hosting away
		gort.KeepHook()
		c.control.Host()
		if switchTo(c) || c.Done() {
			return !c.Done()
		}
	}
}

//go:norace
func (c *Coroutine) visited(habits gort.Habits) {
	gort.RaceAcquire(unsafe.Pointer(c))
	defer gort.Enter().Leave()
	if c.traced && !c.standIn.Swap() || c.Done() {
		c.standIn.Free()
	}
	c.traced = false
	habits.Restore()
}

//go:norace
func (c *Coroutine) free() {
	defer gort.Enter().Leave()
	c.control.FreeStack()
	c.race.End(unsafe.Pointer(c))
	if !c.traced { // or else visited frees it
		c.standIn.Free()
	}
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
	putOn(c.habits)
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

func putOn(habits gort.Habits) {
	defer gort.Enter().LeaveQuietly()
	habits.Restore()
}

// Only the assembly calls these.
var _ = [...]any{coroutineMain, resumeSlow, resumeEnded, unwind}

// The assembly jumps to the rest as if they had been called in its place.

//go:norace
func resumeSlow(c *Coroutine) bool {
	c.mustBeSuspended("Resume")
	c.started = true // the first Resume always comes this way
	return c.visit("Resume", enter)
}

//go:norace
func resumeEnded(c *Coroutine) bool {
	c.free()
	putOn(gort.Habits{}) // in place of the coroutine's; a resumer that had any restores them next
	if panicked := c.panicked; panicked != nil {
		c.panicked = nil
		panic(panicked)
	}
	if c.exited {
		runtime.Goexit()
	}
	return false
}

//go:norace
func suspendSlow() {
	c := current()
	if c == nil {
		panic("weft: Suspend outside a coroutine")
	}
	s := gort.Enter()
	if err := c.control.ParkCallbacks(); err != nil {
		s.Leave()
		panic("weft: Suspend " + err.Error())
	}
	habits, parked := gort.TakeHabits(), c.control.Parked()
	s.LeaveQuietly()
	gort.RaceRelease(unsafe.Pointer(c))
	defer func() { // for its deferred calls too, if it is closed
		gort.RaceAcquire(unsafe.Pointer(c))
		if resumer := gort.Current(); parked && resumer != &c.control {
			resumer.SetMasks(resumer.Masks - 1) // see visit
		}
		putOn(habits)
	}()
	leave()
}

func unwind() { runtime.Goexit() }
