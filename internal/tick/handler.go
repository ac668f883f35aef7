package tick

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
)

// An attempt is the history of the tick that is pending. One tick may take many signals to deliver.
type attempt struct {
	misses int   // signals that could not interrupt
	dodges int   // the misses that found the context running, since it was last seen masked
	cuts   int   // the misses that made a system call fail with EINTR
	stops  uint8 // gort.Goroutine.Stops, at the last signal
}

// How soon a miss is followed by another signal.
const (
	firstRetry   = 20 * time.Microsecond // doubled after every fourth miss
	lastRetry    = 100 * time.Microsecond
	evasiveRetry = 400 * time.Microsecond // an Evasive thread loses its CPU if another wants it, so there is no hurry
)

// When the handler changes its mind.
const (
	// After this many dodges, about 10 ms, a context is interrupted even though it may hold a Go lock.
	patience = 90
	// After this many dodges, about half a second, a coroutine is interrupted even in the standard library's own locks.
	// A thread never is: it loses its CPU instead. See Evasive.
	libraryPatience = 5000
	// After this many misses, a goroutine that is waiting in the kernel or the Go runtime is taken to be blocked.
	syscallPatience = 16
	// After this many cuts the tick is not repeated, or a call that is retried with its whole timeout would never end.
	maxCuts = 2
	// After this many dodges, about 12 ms, a thread is Evasive. The race detector's own code cannot be interrupted, and
	// any loop spends most of its time there, so under -race it gets about 100 ms.
	maxDodges     = 100
	maxRaceDodges = 1000
)

// Evasive reports whether the thread goes on running where no tick can interrupt it: in the runtime, in assembly, or
// in the standard library's locks.
//
//go:norace
func (l *Line) Evasive() bool {
	return l.attempt.dodges >= maxRaceDodges || !race.Enabled && l.attempt.dodges >= maxDodges
}

// Forgive starts the history of l's ticks afresh.
func (l *Line) Forgive() { l.attempt = attempt{} }

// onTick is the body of the signal handler. It runs on the signal stack, as the OS thread's signal g and perhaps
// without a P. So neither it nor anything that it calls may allocate, write a pointer or touch the race detector.
//
// Unless it interrupts, it sets the timer again, so a tick is not lost. Where it gives up on a goroutine that is
// blocked, Remind takes over.
//
//go:norace
//go:nocheckptr
func onTick(l *Line, uc *ucontext) {
	l.Ticks++
	attention := l.Attention.Or(Pending)
	if l.Idle.Load() {
		return
	}
	a := &l.attempt
	retry := min(firstRetry<<min(a.misses/4, 4), lastRetry)
	if attention&Stopping != 0 {
		retry = firstRetry
	} else if l.Server != nil && l.Evasive() { // a ticker's line has no Server, and no CPU to lose
		retry = evasiveRetry
	}
	a.misses++
	stops := l.Stops()
	hasRun := stops != a.stops
	a.stops = stops

	at, status := uc.frame(), l.Status()
	lo, hi, inWeft := l.Stack()
	switch {
	case l.Busy != 0: // in the scheduler, which soon ends
	case status == gort.Syscall && uc.result() == -int(unix.EINTR):
		if a.cuts++; a.cuts >= maxCuts {
			return
		}
	case status != gort.Running && hasRun && inWeft: // it runs between signals, as in a loop on runtime.Gosched
		a.dodges++
	case status != gort.Running:
		if a.misses > syscallPatience {
			if attention&Lost != 0 && (status == gort.Waiting || status == gort.Syscall) {
				return // it is blocked, and holds no CPU that anyone could want
			}
			retry = l.Period
		}
	case l.InVDSO(): // reading the clock: a loop may do little else, but is soon caught
	case at.SP < lo || at.SP >= hi: // on the system stack
		a.dodges++
	case !inWeft: // on the goroutine's own stack
		if a.misses > syscallPatience {
			retry = l.Period
		}
	default:
		c := (*Control)(unsafe.Pointer(l.Controller())) // a stack only ever obeys the Context that starts a Control
		if c.Masks != 0 {
			a.dodges, retry = 0, l.Period // Leave normally delivers it before that
		} else if l.interrupt(c, uc, lo, hi) {
			return
		} else {
			a.dodges++
		}
	}
	l.NoteMissedTick()
	l.Arm(retry)
}

// interrupt makes the unmasked context c, whose stack is from lo to hi, call the trampoline when the handler returns.
// It reports false if that would not be safe.
//
//go:norace
//go:nocheckptr
func (l *Line) interrupt(c *Control, uc *ucontext, lo, hi uintptr) bool {
	at := uc.frame()
	if !l.loaded || at.SP-lo < trampolineStack {
		return false
	}
	if c.Thread && c.Line != l { // package explore is running threads on a goroutine that has a ticker
		return false
	}
	safe, resume := l.SafePoint(at)
	if !safe {
		return false
	}
	a := &l.attempt
	if (c.Thread || a.dodges < libraryPatience) && inLibraryLock(at, hi) {
		return false
	}
	if a.dodges < patience && mayHoldGoLock(at, hi) || l.sampleIsPending() {
		return false
	}
	r := l.Spare
	r.at = gort.Interruption{PC: resume, SP: at.SP, LR: at.LR, Size: unsafe.Sizeof(*r)}
	r.control = uintptr(unsafe.Pointer(c)) // the registry keeps c alive, as it does r.to
	if r.from == 0 {
		r.from = r.control
	} else {
		l.Graft((*gort.Context)(unsafe.Add(nil, r.to)))
	}
	c.Masks, l.loaded = 1, false
	_, trampoline := signalCode()
	uc.call(trampoline, r)
	return true
}

// sampleIsPending reports whether a SIGPROF waits for this handler to return. The two often come together, and the
// sample belongs to the interrupted code, not to the trampoline.
//
//go:norace
func (l *Line) sampleIsPending() bool {
	return l.Profiled() && pendingSignals()&(1<<(unix.SIGPROF-1)) != 0
}

// pendingSignals is rt_sigpending(2). It is assembly so that the handler may call it.
func pendingSignals() uint64
