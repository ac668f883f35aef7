package runtime

// How a thread waits in Go's own queues.

// weftWaiter returns the g to put in a queue: the caller's shadow, or its own if it is no thread.
func weftWaiter() *g {
	if s := weftSelf(); s != nil {
		return &s.g
	}
	return getg()
}

// weftSemaWaiter is weftWaiter for a semaphore. The runtime's own, which are not profiled, block the carrier.
func weftSemaWaiter(profile semaProfileFlags) *g {
	if profile == 0 {
		return getg()
	}
	return weftWaiter()
}

// block is the wait itself. One that has been called off returns at once.
func (s *weftShadow) block(reason waitReason, calledOff bool) {
	if calledOff {
		return
	}
	if s.blocked, s.waitreason = true, reason; s.idlesInBubble() {
		s.bubble.weftPause()
	}
	s.out()
	weft.block(uint8(reason))
	s.in()
}

// weftReady is goready for a shadow, and reports whether gp is one. Like Gosched and fatal, goready has callers with no P, but none
// of those is in a run or wakes a shadow.
//
//go:yeswritebarrierrec
func weftReady(gp *g, _ bool) bool {
	s := weftShadowOf(gp)
	switch {
	case s == nil:
		if weftInside() && (gp.waitreason.isChanWait() || gp.waitreason.isSyncWait()) && !isSystemGoroutine(gp, false) && !weftIsWefts(gp) {
			weftNoteRefusal(weftOutsider)
		}
	case s.ended:
	case !weftInside():
		weftNoteRefusal(weftOutsider)
	default:
		if s.blocked = false; s.idlesInBubble() {
			s.bubble.running++
		}
		weftWoken.pushBack(gp)
	}
	return s != nil
}

func weftReadyOneOf(gp *g, _ bool, skip int) { goready(gp, skip+1) }

// These are for a Mutex.

func weftMaySpin() bool { return weftSelf() == nil }

func weftMutexNow() int64 {
	if weftSelf() != nil {
		return weft.now
	}
	return nanotime()
}
