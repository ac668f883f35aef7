package gort

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Values of si_code that a tick can have.
const (
	siQueue = -1
	siTimer = -2
)

// foreignHandler is where the assembly sends a SIGALRM that is not a tick: normally Go's own handler,
// which serves os/signal.
var foreignHandler uintptr

var handlerLock Lock

// signalCode returns the addresses of the assembly routines of this package that Go never calls.
func signalCode() (handler, restorer, trampoline uintptr)

type sigaction struct{ handler, flags, restorer, mask uintptr }

func rtSigaction(set, old *sigaction) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGALRM), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), wordSize, 0, 0)
	if errno != 0 {
		return fmt.Errorf("sigaction(SIGALRM): %w", errno)
	}
	return nil
}

// KeepHandler installs the tick handler, or installs it again if signal.Ignore or C code replaced it.
func KeepHandler() error {
	const (
		saSiginfo  = 0x4
		saRestorer = 0x04000000
		saOnstack  = 0x08000000
		saRestart  = 0x10000000
	)
	handler, restorer, _ := signalCode()
	handlerLock.Lock()
	defer handlerLock.Unlock()
	var old sigaction
	if err := rtSigaction(nil, &old); err != nil || old.handler == handler {
		return err
	}
	foreignHandler = old.handler
	return rtSigaction(&sigaction{handler, saSiginfo | saRestorer | saOnstack | saRestart, restorer, ^uintptr(0)}, nil)
}

// A tick that lands where the thread cannot be switched is repeated, sooner at first.
const (
	firstRetry = 20 * time.Microsecond
	lastRetry  = 200 * time.Microsecond

	// After this many misses, about 20 ms, a thread is interrupted even though it may hold a Go lock.
	patience = 110
	// After this many, about half a second, even inside the library: a loop may be spinning on one of its calls.
	libraryPatience = 2500
	// After this many, a thread that is waiting in the kernel or the Go runtime is taken to be blocked.
	syscallPatience = 16
)

// tickHandler is how the assembly reaches onTick. A call by name would go through a wrapper that the race
// detector instruments.
var tickHandler = onTick

var _, _ = &tickHandler, &foreignHandler // only the assembly reads them

// onTick is the body of the signal handler. It runs on the signal stack, as the thread's signal g and
// perhaps without a P: it must not allocate, write a pointer or touch the race detector.
//
// Unless it interrupts, it sets the timer again, so a tick is never lost.
//
//go:norace
//go:nocheckptr
func onTick(l *Line, uc *ucontext) {
	l.Ticks++
	attention := l.Attention.Or(Tick)
	if l.Idle.Load() {
		return
	}
	retry := min(firstRetry<<min(l.misses/4, 4), lastRetry)
	l.misses++

	sp := uc.sp()
	lo, hi := load(l.g+GStackLo), load(l.g+GStackHi)
	switch {
	case l.Busy != 0:
	case l.status() != gRunning:
		if l.misses > syscallPatience {
			if s := l.status(); attention&Lost != 0 && (s == gWaiting || s == gSyscall) {
				return // the monitor kicks it when it runs again
			}
			retry = l.Period
		}
	case sp < lo || sp >= hi: // on the system stack
	case hi-load(l.g+GTopSP) != TopSize: // on the goroutine's own stack
		if l.misses > syscallPatience {
			retry = l.Period
		}
	default:
		c := (*Control)(pointer(load(hi - (-TopControl))))
		if c.Masks != 0 {
			retry = l.Period // Restore delivers it before that
		} else if l.interrupt(c, uc, lo, hi) {
			return
		}
	}
	l.Arm(retry)
}

// interrupt makes the interrupted code call the trampoline, if that is safe.
//
//go:norace
//go:nocheckptr
func (l *Line) interrupt(c *Control, uc *ucontext, lo, hi uintptr) bool {
	if !l.loaded || uc.sp()-lo < trampolineStack || load8(l.g+off.gRaceIgnore) != 0 {
		return false
	}
	safe, resume := isAsyncSafePoint(l.g, uc.pc(), uc.sp(), uc.lr())
	if !safe || l.misses < libraryPatience && inLibraryLock(uc, hi) || l.misses < patience && mayHoldGoLock(uc, hi) {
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
	_, _, trampoline := signalCode()
	uc.call(trampoline, r)
	return true
}
