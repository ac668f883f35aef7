package runtime

import "unsafe"

// How a thread waits in Go's own queues.

// A weftStandsFor is the thread of a shadow.
type weftStandsFor struct {
	thread  *weftThread
	watched bool // in a wait for the network: carriers poll, so Go need not
}

// weftOnStack reports whether gp may be running a thread that is hosted: it is on one of weft's stacks, which end
// gort.TopSize from their tops, and not in a synctest bubble.
func weftOnStack(gp *g) bool {
	return gp.stack.hi-gp.stktopsp == weftTopSize && weftStarted && gp.bubble == nil
}

const weftTopSize = 16

// weftControl returns what the host knows the stack on gp by; see gort.TopControl.
func weftControl(gp *g) unsafe.Pointer {
	return *(*unsafe.Pointer)(unsafe.Pointer(gp.stack.hi - weftTopSize))
}

// weftMaySwitch reports whether the caller may call a hook that switches threads.
func weftMaySwitch() bool {
	gp := getg()
	return weftOnStack(gp) && gp.m.locks == 0
}

// weftWaiter returns the g to put in a queue: the caller's shadow, or its own if it is not hosted.
func weftWaiter() *g {
	gp := getg()
	if !weftOnStack(gp) {
		return gp
	}
	t := weft.self(weftControl(gp))
	if t == nil {
		return getg()
	} else if t.shadow == nil {
		s := weftNewShadow()
		s.thread, t.shadow = t, unsafe.Pointer(s)
	}
	return (*g)(t.shadow)
}

// weftSemaWaiter is weftWaiter for a semaphore. The runtime's own, which are not profiled, block the carrier. So does a lock's, for a
// thread that may be dropped: it would take with it the wake-up that the other waiters depend on.
func weftSemaWaiter(profile semaProfileFlags) *g {
	if profile == 0 {
		return getg()
	}
	gp := weftWaiter()
	if s := weftShadowOf(gp); s != nil && profile&semaMutexProfile != 0 && s.thread.daemon {
		return getg()
	}
	return gp
}

// block is the wait itself. One that has been called off returns at once.
func (s *weftShadow) block(reason waitReason, calledOff bool) {
	if calledOff {
		weft.wake(s.thread)
	}
	weft.park(s.thread, uint8(reason), weftTakeAlarm())
}

// weftReady is goready for a shadow, and reports whether gp is one. Unless it is the last of those that are to be woken together, it
// does not take the caller's CPU yet, since a later one may outrank it.
func weftReady(gp *g, last bool) bool {
	s := weftShadowOf(gp)
	if s != nil && (!weftMaySwitch() || !weft.ready(weftControl(getg()), s.thread, last)) {
		weftPostWake(gp)
	}
	return s != nil
}

func weftReadyOneOf(gp *g, last bool, skip int) {
	if weftReady(gp, last) {
		return
	}
	if goready(gp, skip+1); last && weftMaySwitch() {
		weft.tick()
	}
}

// weftMaySpin is for a Mutex. Go asks whether the P has other work, but a carrier's never has.
func weftMaySpin() bool { return !weftMaySwitch() || weft.maySpin(weftControl(getg())) }

// weftMutexNow is for a Mutex too, which only wants to know whether a wait has lasted a millisecond.
func weftMutexNow() int64 {
	if weftStarted {
		return weft.roughNow()
	}
	return nanotime()
}
