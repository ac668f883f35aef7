package runtime

import (
	"internal/stringslite"
	"unsafe"
)

// The threads of a run of a search. They share one goroutine, and every other goroutine is Go's own.

//go:linkname weft
var weft weftLink

func init() {
	weft.weftServices = weftServices{weftBegin, weftNextTimer, weftFire, weftAside, weftStates, weftForget, weftEnd, weftOutsiders, weftLinks}
}

var (
	weftCarrier *g
	weftRunning *weftShadow   // the thread that is in the program's code; nil while weft's own runs
	weftThreads []*weftShadow // by number, from 1
	weftAlive   int
	weftWoken   gQueue // the World has yet to be told of these
	weftRuns    uint64
)

// A weftStandsFor is the thread of a shadow.
type weftStandsFor struct {
	id      uint64
	fn      func() // until it starts
	next    *weftShadow
	blocked bool
	ended   bool // or dropped
	weftDice
}

// weftSelf returns the caller's shadow, or nil if it is no thread.
//
//go:nosplit
func weftSelf() *weftShadow {
	if getg() == weftCarrier {
		return weftRunning
	}
	return nil
}

// weftInside is also true on the system stack.
func weftInside() bool { return weftRunning != nil && getg().m.curg == weftCarrier }

func weftOnStack(*g) bool { return weftSelf() != nil }

// weftCaller is weftSelf, unless the caller is in a part of the runtime that must call no hook.
func weftCaller() *weftShadow {
	if mp := getg().m; mp.locks != 0 || mp.mallocing != 0 || mp.preemptoff != "" {
		return nil
	}
	return weftSelf()
}

// out comes before a call of a hook, and in after it. It tells the World of the threads that have been woken, or made by timers.
func (s *weftShadow) out() {
	weftRunning, weftCarrier.bubble = nil, nil
	for gp := weftWoken.pop(); gp != nil; gp = weftWoken.pop() {
		weft.wake(weftShadowOf(gp).id)
	}
	for ; weftFirstStart != nil; weftFirstStart = weftFirstStart.next {
		weftFirstStart.start()
	}
	weftLastStart = nil
}

func (s *weftShadow) in() { weftRunning, weftCarrier.bubble = s, s.bubble }

func (s *weftShadow) resume() { weftRunning = s }

func weftAside(fn func(thread uint64)) {
	s := weftSelf()
	if s == nil {
		fn(0)
		return
	}
	s.out()
	fn(s.id)
	s.in()
}

func weftBegin(seed uint64, main func()) {
	clock := weftNewShadow()
	clock.id, weftCarrier, weftThreads, weftAlive, weftSeed = 1, getg(), append(weftThreads, clock), 1, seed // as if for Go's main goroutine
	weftRuns++
	weftStartClock()
	weftNewThread(main, nil).start()
}

func weftNewThread(fn func(), bubble *synctestBubble) *weftShadow {
	s := weftNewShadow()
	s.fn, s.bubble = fn, bubble
	if weftAlive++; bubble != nil {
		bubble.total++
		bubble.running++
	}
	if raceenabled {
		racerelease(unsafe.Pointer(&s.fn))
	}
	return s
}

// start is for weft's own code.
func (s *weftShadow) start() {
	s.id, weftThreads = weft.spawn(s.run, weftEntryOf(s.fn)), append(weftThreads, s)
	s.seed(s.id)
}

func (s *weftShadow) run() {
	if raceenabled {
		raceacquire(unsafe.Pointer(&s.fn))
	}
	fn := s.fn
	s.fn = nil
	s.in()
	defer func() {
		if value := recover(); value != nil {
			weftCrash("panics", value)
		}
		if b := s.bubble; b != nil {
			b.done = b.done || b.main == &s.g
			b.total--
			b.weftPause()
		}
		s.ended = true
		weftAlive--
		s.out()
	}()
	fn()
}

// weftCrash does not return to a thread.
func weftCrash(deed string, value any) {
	if s := weftCaller(); s != nil {
		s.out()
		weft.crash(deed, value)
	}
}

//go:yeswritebarrierrec
func weftFatal(text string) {
	if weftCaller() != nil {
		weftCrash("has a fatal error", text)
	}
}

// weftIsOwn reports whether code is the runtime's or weft's, whose go statements and yields keep their meaning.
func weftIsOwn(pc uintptr) bool {
	name := funcname(findfunc(pc))
	return stringslite.HasPrefix(name, "runtime.") || stringslite.HasPrefix(name, "weftstd/")
}

// weftGo is newproc for a go statement at pc, and reports whether it has started a thread.
func weftGo(fn *funcval, pc uintptr) bool {
	if !weftInside() || weftIsOwn(pc) {
		return false
	} else if fn == nil {
		fatal("go of nil func value")
	}
	if run := *(*func())(unsafe.Pointer(&fn)); weftSelf() != nil { // a func value is a pointer to a funcval
		weftSpawn(run)
	} else {
		weftStartLater(weftNewThread(run, getg().bubble))
	}
	return true
}

func weftSpawn(fn func()) {
	s := weftSelf()
	child := weftNewThread(fn, s.bubble)
	s.out()
	child.start()
	weft.started(child.id)
	s.in()
}

func weftMayPull() bool { return weftSelf() != nil }

// weftYield is Gosched for a caller at pc, and reports whether that is a thread.
//
//go:yeswritebarrierrec
func weftYield(pc uintptr) bool {
	s := weftCaller()
	if s == nil || weftIsOwn(pc) {
		return false
	}
	s.out()
	weft.yield()
	s.in()
	return true
}
