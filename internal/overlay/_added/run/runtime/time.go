package runtime

import "internal/runtime/atomic"

// Go fires a timer when a P looks for work, which a busy carrier's does not. So package time's timers have a heap of their own,
// and the host's CPUs see to that.

// weftAlarmIsStale says that a thread has made the earliest timer, and has yet to tell the host.
var weftAlarmIsStale atomic.Uint32

func weftOwnsTimers() bool { return weftStarted }

// weftWake is wakeNetPoller, for a timer that may now be the earliest.
func (t *timer) weftWake(when int64) {
	if !t.weftOwned {
		wakeNetPoller(when)
		return
	}
	if gp := getg(); !weftOnStack(gp) || weft.self(weftControl(gp)) == nil {
		weftRing()
		return
	}
	weftAlarmIsStale.Store(1)
	weftSeeToAlarm() // unless it has a lock: a channel's, and is about to park, or a descriptor's, and is about to call this again
}

// weftSeeToAlarm does nothing for a caller that is no hosted thread, since that may be inside weft.
func weftSeeToAlarm() {
	if weftAlarmIsStale.Load() != 0 && weftMaySwitch() && weft.self(weftControl(getg())) != nil && weftTakeAlarm() {
		weft.alarm()
	}
}

// weftTakeAlarm reports whether the calling thread must tell the host. Were that left to the courier, a simulated clock might move first.
func weftTakeAlarm() bool { return weftAlarmIsStale.Load() != 0 && weftAlarmIsStale.Swap(0) != 0 }

func weftNextTimer() int64 { return weftTimers.wakeTime() }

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
