package runtime

import (
	"internal/runtime/sys"
	"unsafe"
)

// How a thread waits in Go's own queues.

// A weftShadow is a g that never runs. It stands for a thread in the queues of channels, semaphores and the network poller.
type weftShadow struct {
	g
	thread  *weftThread
	watched bool // in a wait for the network: carriers poll, so Go need not
	cells   []weftCell
	sudog   sudog // for a send or a receive
}

// weftShadowID is the goid of every shadow.
const weftShadowID = ^uint64(0)

func weftShadowOf(gp *g) *weftShadow {
	if gp.goid != weftShadowID {
		return nil
	}
	return (*weftShadow)(unsafe.Pointer(gp))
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
		s := &weftShadow{thread: t}
		s.goid, t.shadow = weftShadowID, unsafe.Pointer(s)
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

// weftPark is gopark for what weftWaiter has returned.
func weftPark(gp *g, commit func(*g, unsafe.Pointer) bool, arg unsafe.Pointer, reason waitReason, block traceBlockReason, skip int) {
	s := weftShadowOf(gp)
	if s == nil {
		gopark(commit, arg, reason, block, skip+1)
		return
	}
	if raceenabled { // a waker acts under this context, so it cannot be the thread's own, which is still in use
		gp.racectx = racegostart(sys.GetCallerPC())
	}
	if commit != nil && !commit(gp, arg) {
		weft.wake(s.thread)
	}
	weft.park(s.thread, uint8(reason), weftTakeAlarm())
	if raceenabled {
		racereleaseg(gp, unsafe.Pointer(s))
		raceacquire(unsafe.Pointer(s))
		racectxend(gp.racectx)
	}
}

// A shadow has no stack, so it can do without what Go does to keep a channel's waiters and their stacks in step.

func weftAcquireSudog(gp *g) *sudog {
	if s := weftShadowOf(gp); s != nil {
		return &s.sudog
	}
	return acquireSudog()
}

func weftReleaseSudog(gp *g, sg *sudog) {
	if weftShadowOf(gp) == nil {
		releaseSudog(sg)
	}
}

func weftParkingOnChan(gp *g) {
	if weftShadowOf(gp) == nil {
		gp.parkingOnChan.Store(true)
	}
}

func weftChanParkCommit(gp *g, lock unsafe.Pointer) bool {
	if weftShadowOf(gp) == nil {
		return chanparkcommit(gp, lock)
	}
	unlock((*mutex)(lock))
	return true
}

func weftParkUnlock(gp *g, l *mutex, reason waitReason, block traceBlockReason, skip int) {
	weftPark(gp, parkunlock_c, unsafe.Pointer(l), reason, block, skip+1)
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

func weftNotifyOneOf(s *sudog, last bool, skip int) {
	if s.releasetime != 0 { // for the block profile
		s.releasetime = cputicks()
	}
	weftReadyOneOf(s.g, last, skip+1)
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

// weftAwaitWorker is <-ready for the collector, which may be in the middle of a thread's allocation, and so blocks the carrier.
func weftAwaitWorker(ready chan struct{}) {
	for len(ready) == 0 {
		Gosched()
	}
	<-ready
}
