package gort

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A tick that lands where the thread cannot be switched is repeated, sooner at first.
const (
	firstRetry = 20 * time.Microsecond
	lastRetry  = 100 * time.Microsecond
	strayRetry = 400 * time.Microsecond // for a thread that is Evasive, and so holds nobody up for long

	// When it has run through this many, about 10 ms, a thread is interrupted even though it may hold a Go lock.
	patience = 90
	// After this many, about half a second, a coroutine is interrupted even in the library's own locks. A thread never
	// is: it loses its CPU instead. See Evasive.
	libraryPatience = 5000
	// After this many misses, a goroutine that is waiting in the kernel or the Go runtime is taken to be blocked.
	syscallPatience = 16
	// After this many system calls have been cut short the tick is not repeated, or a call that is retried with its
	// whole timeout would never end.
	maxCuts = 2
	// A thread that has run through this many, about 12 ms, is Evasive. The race detector's own code cannot be
	// interrupted, and any loop spends most of its time there, so it gets about 100 ms.
	maxDodges     = 100
	maxRaceDodges = 1000
)

// An attempt is the history of the tick that is pending.
type attempt struct {
	misses int   // signals that could not interrupt
	dodges int   // of those, how many the thread has run through since it was last seen masked
	cuts   int   // and how many made a system call fail with EINTR
	stops  uint8 // how often Go had stopped the goroutine, at the last signal
}

// Evasive reports whether the thread goes on running where no tick can interrupt it: in the runtime, in assembly, or
// in the library's locks.
//
//go:norace
func (l *Line) Evasive() bool {
	return l.attempt.dodges >= maxRaceDodges || !Race && l.attempt.dodges >= maxDodges
}

// Forgive starts the history of l's ticks afresh.
func (l *Line) Forgive() { l.attempt = attempt{} }

// tickHandler is how the assembly reaches onTick. A call by name would go through a wrapper that the race
// detector instruments.
var tickHandler = onTick

var _ = &tickHandler // only the assembly reads it

// onTick is the body of the signal handler. It runs on the signal stack, as the thread's signal g and
// perhaps without a P: it must not allocate, write a pointer or touch the race detector.
//
// Unless it interrupts, it sets the timer again, so a tick is not lost. Where it gives up on a goroutine that is
// blocked, Remind takes over.
//
//go:norace
//go:nocheckptr
func onTick(l *Line, uc *ucontext) {
	l.Ticks++
	attention := l.Attention.Or(Tick)
	if l.Idle.Load() {
		return
	}
	a := &l.attempt
	retry := min(firstRetry<<min(a.misses/4, 4), lastRetry)
	if attention&Stopping != 0 {
		retry = firstRetry
	} else if l.Server != nil && l.Evasive() {
		retry = strayRetry
	}
	a.misses++
	stops := load8(l.g + off.gStops)
	hasRun := stops != a.stops
	a.stops = stops

	sp, state := uc.sp(), l.status()
	lo, hi := load(l.g+GStackLo), load(l.g+GStackHi)
	inWeft := hi-load(l.g+GTopSP) == TopSize
	switch {
	case l.Busy != 0:
	case state == gSyscall && uc.result() == -int(unix.EINTR):
		if a.cuts++; a.cuts >= maxCuts {
			return
		}
	case state != gRunning && hasRun && inWeft: // between two signals, as in a loop on runtime.Gosched
		a.dodges++
	case state != gRunning:
		if a.misses > syscallPatience {
			if attention&Lost != 0 && (state == gWaiting || state == gSyscall) {
				return
			}
			retry = l.Period
		}
	case load(l.m+off.mVDSO) != 0: // reading the clock: a loop may do little else, but is soon caught
	case sp < lo || sp >= hi: // on the system stack
		a.dodges++
	case !inWeft: // on the goroutine's own stack
		if a.misses > syscallPatience {
			retry = l.Period
		}
	default:
		c := (*Control)(pointer(load(hi - (-TopControl))))
		if c.Masks != 0 {
			a.dodges, retry = 0, l.Period // Restore delivers it before that
		} else if l.interrupt(c, uc, lo, hi) {
			return
		} else {
			a.dodges++
		}
	}
	l.Arm(retry)
}

// interrupt makes the interrupted code call the trampoline, if that is safe.
//
//go:norace
//go:nocheckptr
func (l *Line) interrupt(c *Control, uc *ucontext, lo, hi uintptr) bool {
	// The code that sets these two expects to clear them on the same g: sync.Pool, and cgo's for "#cgo nocallback".
	if !l.loaded || uc.sp()-lo < trampolineStack || load8(l.g+GRaceIgnore) != 0 || load8(l.g+off.gNoCallback) != 0 {
		return false
	}
	if c.Thread && c.Line != l { // a search, on a goroutine that has a ticker
		return false
	}
	safe, resume := isAsyncSafePoint(l.g, uc.pc(), uc.sp(), uc.lr())
	if !safe {
		return false
	}
	a := &l.attempt
	if (c.Thread || a.dodges < libraryPatience) && inLibraryLock(uc, hi) {
		return false
	}
	if a.dodges < patience && mayHoldGoLock(uc, hi) || l.sampleIsPending() {
		return false
	}
	r := l.Spare
	r.control, r.resume = uintptr(unsafe.Pointer(c)), resume
	r.sp, r.lr = uc.sp(), uc.lr()
	if r.from == 0 {
		r.from = r.control
	} else {
		to := (*Context)(pointer(r.to))
		to.setTop(r.control, r.control)
		to.race = load(l.g + gRace)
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
	return load32(l.m+off.mProfileHz) != 0 && pendingSignals()&(1<<(unix.SIGPROF-1)) != 0
}

// pendingSignals is rt_sigpending(2). It is assembly so that the handler may call it.
func pendingSignals() uint64
