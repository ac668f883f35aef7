package weft

import (
	"errors"
	"runtime"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
)

// A Coroutine is a function with a stack of its own, which runs only while it is resumed.
//
// Any goroutine, thread or coroutine may resume it, one at a time. Like a goroutine that never ends,
// one that is neither run to its end nor closed is never collected.
type Coroutine struct {
	control  tick.Control // first, so that the address at the top of its stack is that of both
	race     race.Context
	fn       func()
	habits   gort.Habits // that it starts with
	standIn  gort.StandIn
	tracing  bool // Go's tracer was on at the last Resume
	traced   bool // it is running, and its resumer's g has the goroutine number of standIn
	closing  bool
	exited   bool // it called runtime.Goexit
	panicked any
	masked   *tick.Control // what end has masked, and free unmasks
}

// New returns a coroutine that calls fn when it is first resumed. It fails if weft does not know the
// running Go runtime, with an error that names what is different.
func New(fn func()) (*Coroutine, error) {
	if fn == nil {
		return nil, errors.New("weft: New with a nil function")
	}
	if err := tick.Bind(); err != nil {
		return nil, err
	}
	c := &Coroutine{fn: fn, race: race.Start(fn)}
	c.control.SetRace(c.race)
	defer tick.Enter().Leave()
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
	if race.Enabled {
		return resumeSlow(c)
	}
	c.tracing = gort.Tracing() // the assembly tests it: a branch here would stop Resume from being inlined
	return resume(c)
}

// Suspend returns from the Resume that is running the calling coroutine. It returns in turn at the next
// Resume. It panics outside a coroutine.
//
// Inside a callback from C it leaves the C frames on the OS thread. So only the same goroutine or thread can
// resume or close the coroutine, and only when every later callback there has returned. Suspend panics if the
// resumer is inside a callback too.
func Suspend() {
	if race.Enabled {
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
		if !c.freeIfUnstarted() {
			c.visit("Close", interrupt)
		}
	}
}

// freeIfUnstarted asks the stack. A flag could not be set in one step with the switch, and a resumer may be dropped between the two.
//
//go:norace
func (c *Coroutine) freeIfUnstarted() bool {
	defer tick.Enter().Leave()
	if c.control.Phase == suspended && c.control.IsEmpty() {
		c.control.Phase = finished
		c.free()
	}
	return c.Done()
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

// visit is the slow way to run c. It switches with enter or interrupt, and does all that the assembly leaves out: it
// accounts for callbacks from C, puts the resumer's habits aside, and tells Go's tracer and race detector.
//
//go:norace
func (c *Coroutine) visit(operation string, switchTo func(*Coroutine) bool) bool {
	s := tick.Enter()
	shelved := c.control.HasShelvedCallbacks()
	if err := c.control.UnshelveCallbacks(); err != nil {
		s.Leave()
		panic("weft: " + operation + " " + err.Error())
	}
	if shelved && s.Control != nil {
		s.Control.Enter() // suspendSlow unmasks, once c runs: were the caller dropped before that, the C frames would be nobody's
	}
	habits := gort.TakeHabits()
	c.traced = gort.Tracing() && (s.Control == nil || !s.Control.Thread) // a thread's coroutines use its number
	if c.traced {
		c.standIn.Swap()
	}
	s.LeaveQuietly()
	c.handOver()
	defer c.visited(habits)

	for { // a tick may move the caller to another g between Invite and the switch, which then refuses
		if gort.HookIsLost() {
			retakeHook()
		}
		c.control.Invite()
		if switchTo(c) || c.Done() {
			return !c.Done()
		}
	}
}

func retakeHook() {
	defer tick.Enter().Leave()
	gort.KeepHook()
}

// visited gives the resumer back what visit took from it, once c has suspended or ended.
//
//go:norace
func (c *Coroutine) visited(habits gort.Habits) {
	c.takeOver()
	defer tick.Enter().Leave()
	if c.traced && !c.standIn.Swap() || c.Done() {
		c.standIn.Free()
	}
	c.traced = false
	habits.Restore()
}

//go:norace
func (c *Coroutine) free() {
	defer tick.Enter().Leave()
	if c.masked != nil {
		c.masked.SetMasks(c.masked.Masks - 1)
	}
	c.control.FreeStack()
	c.race.End(c.raceKey())
	if !c.traced { // or else visited frees it
		c.standIn.Free()
	}
	c.fn, c.masked = nil, nil
}

// coroutineMain is the first function on a coroutine's stack. It does not return.
//
//go:norace
func coroutineMain() {
	race.Show()
	c := current()
	c.takeOver()
	fn := c.fn
	c.fn = nil
	var panicked any
	defer func() { c.abort(panicked) }()
	defer func() { panicked = recover() }()
	putOn(c.habits)
	fn()
	c.end()
}

// end masks the resumer until free takes over, since the stack would be nobody's if the resumer were dropped before that.
//
//go:norace
func (c *Coroutine) end() {
	c.masked = tick.Current()
	c.masked.Enter()
	c.masked = c.masked.Settle()
	finish()
}

// abort ends c after a recovered panic or, given nil, in the middle of runtime.Goexit.
//
//go:norace
func (c *Coroutine) abort(panicked any) {
	c.panicked, c.exited = panicked, panicked == nil && !c.closing
	c.end()
}

// putOn makes habits those of the caller's g.
func putOn(habits gort.Habits) {
	defer tick.Enter().LeaveQuietly()
	habits.Restore()
}

// Only the assembly calls these.
var _ = [...]any{coroutineMain, resumeSlow, resumeEnded, unwind}

// The assembly jumps to the functions below, so each runs as if it had been called in place of the assembly routine.

//go:norace
func resumeSlow(c *Coroutine) bool {
	c.mustBeSuspended("Resume")
	return c.visit("Resume", enter)
}

// resumeEnded runs on the resumer's stack when c has ended, and passes on its panic or Goexit.
//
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
	s := tick.Enter()
	if err := c.control.ShelveCallbacks(); err != nil {
		s.Leave()
		panic("weft: Suspend " + err.Error())
	}
	habits, shelved := gort.TakeHabits(), c.control.HasShelvedCallbacks()
	s.LeaveQuietly()
	c.handOver()
	defer func() { // for its deferred calls too, if it is closed
		c.takeOver()
		if resumer := tick.Current(); shelved && resumer != &c.control {
			resumer.SetMasks(resumer.Masks - 1) // see visit
		}
		putOn(habits)
	}()
	leave()
}

// unwind runs on the stack of a coroutine that is being closed, in place of the return from its Suspend.
//
//go:norace
func unwind() {
	current().closing = true
	runtime.Goexit()
}
