package runtime

import (
	"internal/runtime/sys"
	"unsafe"
)

// A weftShadow is a g that never runs. It stands for a thread in the queues of channels, semaphores and the network poller.
type weftShadow struct {
	g
	weftStandsFor
	cells []weftCell
	sudog sudog // for a send or a receive
}

func weftNewShadow() *weftShadow {
	s := new(weftShadow)
	s.goid = weftShadowID
	return s
}

// weftShadowID is the goid of every shadow.
const weftShadowID = ^uint64(0)

func weftShadowOf(gp *g) *weftShadow {
	if gp.goid != weftShadowID {
		return nil
	}
	return (*weftShadow)(unsafe.Pointer(gp))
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
	s.block(reason, commit != nil && !commit(gp, arg))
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

func weftNotifyOneOf(s *sudog, last bool, skip int) {
	if s.releasetime != 0 { // for the block profile
		s.releasetime = cputicks()
	}
	weftReadyOneOf(s.g, last, skip+1)
}

// weftAwaitWorker is <-ready for the collector, which may be in the middle of a thread's allocation, and so blocks the carrier.
func weftAwaitWorker(ready chan struct{}) {
	for len(ready) == 0 {
		Gosched()
	}
	<-ready
}
