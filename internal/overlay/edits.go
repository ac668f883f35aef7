package overlay

import (
	"fmt"
	"slices"
)

// sharedEdits put threads in the place of goroutines, for weft run and weft test. What they call is in _added/both, or else each has its own.
var sharedEdits = slices.Concat(channelEdits("chansend", true), channelEdits("chanrecv", false), []edit{
	// Starting and yielding.
	in("proc.go", "newproc").prelude("if weftGo(fn, sys.GetCallerPC()) { return }"),
	in("proc.go", "Gosched").prelude("if weftYield(sys.GetCallerPC()) { return }"),
	in("coro.go", "coro").field("weftTurn chan struct{}"),
	in("runtime2.go", "m").field("weftCoros uint32"),
	in("coro.go", "newcoro").before("sys.GetCallerPC()", "if weftNewCoro(c) { return c }"),
	in("coro.go", "coroswitch").prelude("if weftCoroSwitch(c) { return }"),
	in("traceback.go", "goroutineheader").replace("gp.goid", "weftGoid(gp)"),

	// Waking.
	in("proc.go", "goready").prelude("if weftReady(gp, true) { return }"),
	in("chan.go", "closechan").replace("goready(gp, 3)", "weftReadyOneOf(gp, glist.empty(), 3)"),
	in("sema.go", "notifyListNotifyAll").replace("readyWithTime(s, 4)", "weftNotifyOneOf(s, next == nil, 4)"),
	in("mgc.go", "gcBgMarkStartWorkers").replace("<-ready", "weftAwaitWorker(ready)"),

	// Select.
	in("select.go", "block").call("gopark(", "weftPark(weftWaiter(), "),
	in("select.go", "selectgo").before("gp.waiting != nil", "gp = weftWaiter()"),
	in("select.go", "selectgo").replace("sg.elem.set(cas.elem)", "sg.elem.set(weftLend(gp, c, casi, cas.elem, casi < nsends))"),
	in("select.go", "selectgo").call("gopark(", "weftPark(gp, "),
	in("select.go", "selectgo").before("cas == nil", "if cas != nil { weftCollect(gp, casi, cas.elem, casi < nsends) }"),

	// Package sync.
	in("sema.go", "semacquire1").before("root.queue(addr, s, lifo)", "s.g = weftSemaWaiter(profile)"),
	in("sema.go", "semacquire1").call("goparkunlock(", "weftParkUnlock(s.g, "),
	in("sema.go", "semaRoot.queue").replace("s.g = getg()", ""),
	in("sema.go", "semrelease1").replace("goyield()", "if !weftOnStack(getg()) { goyield() }"),
	in("sema.go", "internal_sync_nanotime").replace("nanotime()", "weftMutexNow()"),
	in("sema.go", "notifyListWait").replace("s.g = getg()", "s.g = weftWaiter()"),
	in("sema.go", "notifyListWait").call("goparkunlock(", "weftParkUnlock(s.g, "),
	in("proc.go", "internal_sync_runtime_canSpin").replace("return true", "return weftMaySpin()"),

	// Package time.
	in("time.go", "timeSleep").prelude("if weftSleep(ns) { return }"),
	in("time.go", "timer").field("weftOwned bool"),
	in("time.go", "newTimer").before("t.modify(when, period, f, arg, 0)", "t.weftOwned = weftOwnsTimers() && !t.isFake"),
	in("time.go", "timer.modify").call("wakeNetPoller(", "t.weftWake("),
	in("time.go", "timer.maybeAdd").call("wakeNetPoller(", "t.weftWake("),
	in("time.go", "timer.maybeAdd").replace("&mp.p.ptr().timers", "t.weftHeap(&mp.p.ptr().timers)"),
	in("time.go", "timer.maybeAdd").before("releasem(mp)", "t.weftAdded()"),
	in("time.go", "timer.maybeRunChan").replace("nanotime()", "weftNow(t.weftOwned)"),
	in("time.go", "time_runtimeNano").replace("nanotime()", "weftNow(true)"),
	in("time.go", "time_runtimeNow").replace("time_now()", "weftTimeNow()"),
})

// channelEdits are for a send or a receive, which wait in the same way.
func channelEdits(function string, sending bool) []edit {
	f := in("chan.go", function)
	return []edit{
		f.replace("gp := getg()", "gp := weftWaiter()"),
		f.replace("mysg.elem.set(ep)", fmt.Sprintf("mysg.elem.set(weftLend(gp, c, 0, ep, %t))", sending)),
		f.call("gopark(nil,", "weftPark(weftWaiter(), "),
		f.call("gopark(chanparkcommit,", "weftPark(gp, "),
		f.replace("chanparkcommit", "weftChanParkCommit"),
		f.replace("gp.parkingOnChan.Store(true)", "weftParkingOnChan(gp)"),
		f.call("acquireSudog(", "weftAcquireSudog(gp"),
		f.call("releaseSudog(", "weftReleaseSudog(gp, "),
		f.before("gp.waiting = nil", fmt.Sprintf("weftCollect(gp, 0, ep, %t)", sending)),
	}
}
