package runtime

import "internal/runtime/atomic"

// Go fires a timer when a P looks for work, which a busy carrier's does not. So package time's timers have a heap of their own,
// and the host's CPUs see to that.

var (
	weftTimers       timers
	weftAlarmIsStale atomic.Bool // the host may not know of the earliest timer
)

// weftHeap returns the heap for t, given the one that Go would use.
func (t *timer) weftHeap(own *timers) *timers {
	if t.weftOwned {
		return &weftTimers
	}
	return own
}

// weftAdded follows maybeAdd, and throws out the stopped timers once they are a good part of the heap.
func (t *timer) weftAdded() {
	const few = 64
	if ts := &weftTimers; t.weftOwned && int(ts.zombies.Load()) > few+int(ts.len.Load())/4 {
		ts.lock()
		ts.adjust(0, true)
		ts.unlock()
	}
}

// weftWake is wakeNetPoller, for a timer that may now be the earliest.
func (t *timer) weftWake(when int64) {
	if !t.weftOwned {
		wakeNetPoller(when)
		return
	}
	weftAlarmIsStale.Store(true)
	if gp := getg(); !weftOnStack(gp) || weft.self(weftControl(gp)) == nil {
		weftRing()
	} else if gp.m.locks == 0 { // or else it has a channel's lock and is about to park, or a descriptor's and is about to do this
		weftSeeToAlarm()
	}
}

// weftSeeToAlarm leaves a caller that is no hosted thread to the courier, since it may be inside weft.
func weftSeeToAlarm() {
	if weftAlarmIsStale.Load() && weftMaySwitch() && weft.self(weftControl(getg())) != nil {
		weft.alarm()
	}
}

func weftNextTimer() int64 {
	weftAlarmIsStale.Store(false)
	return weftTimers.wakeTime()
}

func weftRunTimers() {
	now := weftNow(true)
	weftCollecting(func() { weftTimers.check(now, nil) })
}

func weftSleep(ns int64) bool { return weftMaySwitch() && weft.sleep(ns) }

func weftSimulated() bool { return weftStarted && weft.clock != nil }

// weftNow is nanotime, for a timer that is or is not in weftTimers.
func weftNow(owned bool) int64 {
	if owned && weftSimulated() {
		return weft.clock()
	}
	return nanotime()
}

// weftWall is the time since 1970 at which the simulated clock read 0.
var weftWall int64

// weftTimeNow is time_now.
func weftTimeNow() (sec int64, nsec int32, mono int64) {
	if !weftSimulated() {
		return time_now()
	}
	mono = weft.clock()
	return (weftWall + mono) / 1e9, int32((weftWall + mono) % 1e9), mono
}
