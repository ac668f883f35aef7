package runtime

import (
	"internal/runtime/atomic"
	"internal/runtime/syscall/linux"
	"unsafe"
)

// Descriptors stay in Go's own epoll instance. A runtime whose threads wait for any puts that instance in its own, and so its CPUs
// learn of the events. Go does not count those waits, so it does not poll for their sake.

// weftPollPark is gopark for a wait for a descriptor.
func weftPollPark(commit func(*g, unsafe.Pointer) bool, arg unsafe.Pointer, reason waitReason, block traceBlockReason, skip int) {
	gp := weftWaiter()
	if s := weftShadowOf(gp); s != nil {
		s.watched = weft.watch(s.thread)
	}
	weftPark(gp, commit, arg, reason, block, skip+1)
}

// weftGoPolls reports whether gp's wait counts in netpollWaiters.
func weftGoPolls(gp *g) bool {
	s := weftShadowOf(gp)
	return s == nil || !s.watched
}

// weftPolled is gList.push for a g whose descriptor is ready.
func weftPolled(toRun *gList, gp *g) {
	if weftShadowOf(gp) == nil {
		toRun.push(gp)
	} else {
		weftPostWake(gp)
	}
}

func weftEpoll() int { return int(epfd) }

// weftPolls counts the calls of netpoll, by anyone.
var weftPolls struct {
	begun, ended atomic.Int64
	full         atomic.Uint32 // those that may have left events behind
}

// weftEpollWait is linux.EpollWait. Unless it fails, netpoll ends the count.
func weftEpollWait(fd int32, events []linux.EpollEvent, most, milliseconds int32) (n int32, errno uintptr) {
	weftPolls.begun.Add(1)
	if n, errno = linux.EpollWait(fd, events, most, milliseconds); errno != 0 {
		weftPolls.ended.Add(1)
	} else if n == most {
		weftPolls.full.Add(1)
	}
	return n, errno
}

func weftSettle() {
	weftPoll()
	for begun := weftPolls.begun.Load(); weftPolls.ended.Load() < begun; osyield() {
		netpollBreak()
	}
}

// weftPoll leaves no event behind, since it will only be called again for a new one.
func weftPoll() {
	if last := sched.lastpoll.Load(); last != 0 { // so that sysmon leaves the events to the carriers
		sched.lastpoll.CompareAndSwap(last, nanotime())
	}
	weftCollecting(func() {
		for more := true; more; {
			before := weftPolls.full.Load()
			goroutines, delta := netpoll(0)
			injectglist(&goroutines)
			netpollAdjustWaiters(delta)
			more = weftPolls.full.Load() != before
		}
	})
}

// weftAnyRunnable is asked as a carrier goes to sleep. Go would wake an OS thread to look for goroutines, of which there are seldom any.
//
//go:nowritebarrierrec
func weftAnyRunnable() bool {
	found := !weftStarted
	lock(&allpLock)
	for _, pp := range allp {
		found = found || pp != nil && !runqempty(pp)
	}
	unlock(&allpLock)
	return found
}

// weftGoHasWaits is asked then too. Go would have an OS thread wait for descriptors and timers, but those of threads need none.
func weftGoHasWaits() bool { return !weftStarted || netpollAnyWaiters() || timeSleepUntil() < maxWhen }
