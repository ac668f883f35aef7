package runtime

import (
	"unsafe"
)

// Starting, yielding and ending.

// weftGo is newproc for a go statement at pc, and reports whether it has started a thread.
func weftGo(fn *funcval, pc uintptr) bool {
	if !weftStarted || getg().bubble != nil || weft.isOwn(pc) {
		return false
	} else if fn == nil {
		fatal("go of nil func value")
	}
	weftSpawn(*(*func())(unsafe.Pointer(&fn))) // a func value is a pointer to a funcval
	return true
}

func weftSpawn(fn func()) {
	if !weftMaySwitch() || !weft.spawn(fn) {
		weftPostStart(fn)
	}
}

// weftYield is Gosched for a caller at pc, and reports whether that is hosted.
func weftYield(pc uintptr) bool { return weftMaySwitch() && !weft.isOwn(pc) && weft.yield() }

func weftGoexit() {
	if weftOnStack(getg()) {
		weft.goexit()
	}
}

// weftTakeTick is called on entry to some functions of the runtime, if a tick's signal has missed. A loop may spend nearly all its
// time in those, where no signal can stop it. pc and sp are the caller's.
func weftTakeTick(pc, sp uintptr) {
	gp := getg()
	if gp.weftTickMissed = false; !weftOnStack(gp) || gp.raceignore != 0 || gp.nocgocallback {
		return
	}
	if safe, _ := isAsyncSafePoint(gp, pc-1, sp, 0); safe {
		weft.tick()
	}
}

// weftMayPull leaves to Go the iterator of a caller that must keep its CPU or its OS thread.
func weftMayPull() bool {
	gp := getg()
	return weftStarted && gp.bubble == nil && !weft.isTied(gp.m.lockedExt+gp.m.lockedInt)
}
