package runtime

import (
	"internal/runtime/atomic"
	"unsafe"
)

// Timers, the network poller and goroutines wake and start threads from places where weft cannot be called. They leave mail. If a
// carrier has not set them going itself, and is about to look, they ring for the host's courier.

var weftMail struct {
	lock        mutex
	woken       gQueue
	first, last *weftStart
	collectors  atomic.Int32 // how many are about to call weftDeliver
	delivering  atomic.Int32 // how many may hold mail that they have yet to deliver
}

// A weftStart is a go statement in the mail.
type weftStart struct {
	fn   func()
	next *weftStart
}

//go:nowritebarrierrec
func weftPostWake(gp *g) {
	lock(&weftMail.lock)
	weftMail.woken.pushBack(gp)
	unlock(&weftMail.lock)
	weftPosted()
}

func weftPostStart(fn func()) {
	s := &weftStart{fn: fn}
	if raceenabled {
		racerelease(unsafe.Pointer(s))
	}
	lock(&weftMail.lock)
	if weftMail.first == nil {
		weftMail.first = s
	} else {
		weftMail.last.next = s
	}
	weftMail.last = s
	unlock(&weftMail.lock)
	weftPosted()
}

func weftPosted() {
	if weftMail.collectors.Load() == 0 {
		weftRing()
	}
}

func weftRing() {
	if atomic.Xchg(&weft.bell, 1) == 0 {
		futexwakeup(&weft.bell, 1)
	}
}

// weftCollecting calls post on the system stack, and delivers whatever mail there then is.
func weftCollecting(post func()) {
	weftMail.delivering.Add(1)
	systemstack(func() {
		weftMail.collectors.Add(1)
		post()
		weftMail.collectors.Add(-1)
	})
	weftDeliver()
	weftMail.delivering.Add(-1)
}

// weftMailIsDone is for the courier.
func weftMailIsDone() bool {
	lock(&weftMail.lock)
	done := weftMail.woken.empty() && weftMail.first == nil && weftMail.delivering.Load() == 0
	unlock(&weftMail.lock)
	return done
}

func weftDeliver() {
	weftMail.delivering.Add(1)
	defer weftMail.delivering.Add(-1)
	lock(&weftMail.lock)
	woken, starts := weftMail.woken, weftMail.first
	weftMail.woken, weftMail.first, weftMail.last = gQueue{}, nil, nil
	unlock(&weftMail.lock)
	for gp := woken.pop(); gp != nil; gp = woken.pop() {
		weft.wake(weftShadowOf(gp).thread)
	}
	for s := starts; s != nil; s = s.next {
		weft.inject(s.ordered(), s.fn)
	}
}

// ordered returns what to run, such that the race detector has it follow the go statement.
func (s *weftStart) ordered() func() {
	if !raceenabled {
		return s.fn
	}
	return s.run
}

func (s *weftStart) run() {
	raceacquire(unsafe.Pointer(s))
	s.fn()
}
