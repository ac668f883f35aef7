package overlay

import "slices"

// runEdits is all that weft run changes. What they call is in _added/run.
var runEdits = slices.Concat(sharedEdits, []edit{
	// The start and the end.
	in("proc.go", "main").replace("doInit(m.inittasks)", "weftInit(m.inittasks)"),
	in("proc.go", "main").replace("fn()", "weftMain(fn)"),
	in("proc.go", "os_beforeExit").prelude("weftExiting(exitCode)"),
	in("panic.go", "gopanic").before("fatalpanic(&p)", "weftPanicking()"),
	in("signal_unix.go", "sighandler").before("flags&_SigKill != 0", "if weftPutsOff(sig) { return }"),
	in("panic.go", "Goexit").before("goexit1()", "weftGoexit()"),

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
	in("traceback.go", "goroutineheader").replace("gp.lockedm != 0", "gp.lockedm != 0 && weftID(gp) == 0"),
	in("traceback.go", "printcreatedby").prelude("if weftID(gp) != 0 { return }"),
	in("panic.go", "dopanic_m").before("tracebackothers(gp)", "print(weftOthersAtPanic)"),
	in("debug.go", "NumGoroutine").prelude("if weftStarted { return weft.count() }"),
	in("mprof.go", "Stack").prelude("others, all := weftOtherStacks(all)"),
	in("mprof.go", "Stack").replace("return n", "return n + copy(buf[n:], others)"),
	in("mprof.go", "goroutineProfileWithLabels").prelude("if weftID(getg()) != 0 { return weftProfile(p) }"),
})

const takeTick = "if getg().weftTickMissed { weftTakeTick(sys.GetCallerPC(), sys.GetCallerSP()) }"
