package overlay

import (
	"fmt"
	"slices"
)

// edits is all that is changed in package runtime. What they call is in _runtime.
var edits = slices.Concat(channelEdits("chansend", true), channelEdits("chanrecv", false), []edit{
	// The start and the end.
	in("proc.go", "main").replace("doInit(m.inittasks)", "weftInit(m.inittasks)"),
	in("proc.go", "main").replace("fn()", "weftMain(fn)"),
	in("proc.go", "os_beforeExit").prelude("weftExiting(exitCode)"),
	in("panic.go", "gopanic").before("fatalpanic(&p)", "weftPanicking()"),
	in("signal_unix.go", "sighandler").before("flags&_SigKill != 0", "if weftPutsOff(sig) { return }"),

	// Starting, yielding and ending.
	in("proc.go", "newproc").prelude("if weftGo(fn, sys.GetCallerPC()) { return }"),
	in("proc.go", "Gosched").prelude("if weftYield(sys.GetCallerPC()) { return }"),
	in("panic.go", "Goexit").before("goexit1()", "weftGoexit()"),
	in("coro.go", "coro").field("weftTurn chan struct{}"),
	in("runtime2.go", "m").field("weftCoros uint32"),
	in("coro.go", "newcoro").before("sys.GetCallerPC()", "if weftNewCoro(c) { return c }"),
	in("coro.go", "coroswitch").prelude("if weftCoroSwitch(c) { return }"),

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
	in("proc.go", "internal_sync_runtime_canSpin").replace("return true", "return weftMaySpin()"),
	in("sema.go", "notifyListWait").replace("s.g = getg()", "s.g = weftWaiter()"),
	in("sema.go", "notifyListWait").call("goparkunlock(", "weftParkUnlock(s.g, "),

	// Descriptors.
	in("netpoll.go", "netpollblock").call("gopark(", "weftPollPark("),
	in("netpoll.go", "netpollblockcommit").replace("netpollAdjustWaiters(1)", "if counted { netpollAdjustWaiters(1) }"),
	in("netpoll.go", "netpollblockcommit").prelude("counted := weftGoPolls(gp)"),
	in("netpoll.go", "netpollunblock").replace("*delta -= 1", "if weftGoPolls((*g)(unsafe.Pointer(old))) { *delta -= 1 }"),
	in("netpoll.go", "netpollready").replace("toRun.push(rg)", "weftPolled(toRun, rg)"),
	in("netpoll.go", "netpollready").replace("toRun.push(wg)", "weftPolled(toRun, wg)"),
	in("proc.go", "handoffp").replace("sched.nmspinning.Load()+sched.npidle.Load() == 0", "sched.nmspinning.Load()+sched.npidle.Load() == 0 && weftAnyRunnable()"),
	in("proc.go", "handoffp").replace("sched.lastpoll.Load() != 0", "sched.lastpoll.Load() != 0 && weftGoHasWaits()"),
	in("netpoll.go", "poll_runtime_pollOpen").before("pd.self = pd", "pd.rt.weftOwned, pd.wt.weftOwned = weftStarted, weftStarted"),
	in("netpoll.go", "poll_runtime_pollSetDeadline").before("netpollAdjustWaiters(delta)", "weftSeeToAlarm()"),
	in("netpoll.go", "poll_runtime_pollSetDeadline").replace("nanotime()", "weftNow(pd.rt.weftOwned)"),
	in("netpoll_epoll.go", "netpoll").call("linux.EpollWait(", "weftEpollWait("),
	in("netpoll_epoll.go", "netpoll").before("return toRun, delta", "weftPolls.ended.Add(1)"),

	// Package time.
	in("time.go", "timeSleep").prelude("if weftSleep(ns) { return }"),
	in("time.go", "timer").field("weftOwned bool"),
	in("time.go", "newTimer").before("t.modify(when, period, f, arg, 0)", "t.weftOwned = weftStarted && !t.isFake"),
	in("time.go", "timer.modify").call("wakeNetPoller(", "t.weftWake("),
	in("time.go", "timer.maybeAdd").call("wakeNetPoller(", "t.weftWake("),
	in("time.go", "timer.maybeAdd").replace("&mp.p.ptr().timers", "t.weftHeap(&mp.p.ptr().timers)"),
	in("time.go", "timer.maybeAdd").before("releasem(mp)", "t.weftAdded()"),
	in("time.go", "timer.maybeRunChan").replace("nanotime()", "weftNow(t.weftOwned)"),
	in("time.go", "time_runtimeNano").replace("nanotime()", "weftNow(true)"),
	in("time.go", "time_runtimeNow").replace("time_now()", "weftTimeNow()"),

	// Ticks that have missed.
	in("runtime2.go", "g").field("weftTickMissed bool"),
	in("chan.go", "chansend1").prelude(takeTick),
	in("chan.go", "chanrecv1").prelude(takeTick),
	in("chan.go", "chanrecv2").prelude(takeTick),
	in("chan.go", "selectnbsend").prelude(takeTick),
	in("chan.go", "selectnbrecv").prelude(takeTick),
	in("select.go", "selectgo").prelude(takeTick),
	in("time.go", "time_runtimeNow").prelude(takeTick),
	in("time.go", "time_runtimeNano").prelude(takeTick),
	in("malloc.go", "newobject").prelude(takeTick),
	in("slice.go", "makeslice").prelude(takeTick),
	in("slice.go", "growslice").prelude(takeTick),

	// Tracebacks and profiles.
	in("traceback.go", "goroutineheader").replace("gp.goid", "weftGoid(gp)"),
	in("traceback.go", "goroutineheader").replace("gp.lockedm != 0", "gp.lockedm != 0 && weftID(gp) == 0"),
	in("traceback.go", "printcreatedby").prelude("if weftID(gp) != 0 { return }"),
	in("panic.go", "dopanic_m").before("tracebackothers(gp)", "print(weftOthersAtPanic)"),
	in("debug.go", "NumGoroutine").prelude("if weftStarted { return weft.count() }"),
	in("mprof.go", "Stack").prelude("others, all := weftOtherStacks(all)"),
	in("mprof.go", "Stack").replace("return n", "return n + copy(buf[n:], others)"),
	in("mprof.go", "goroutineProfileWithLabels").prelude("if weftID(getg()) != 0 { return weftProfile(p) }"),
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

const takeTick = "if getg().weftTickMissed { weftTakeTick(sys.GetCallerPC(), sys.GetCallerSP()) }"
