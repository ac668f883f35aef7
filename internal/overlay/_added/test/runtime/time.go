package runtime

// Simulated time. The World moves the clock to the timers, and reading it moves it a little too.

// weftEpoch is the date at which a run begins: the start of 2026. It is fixed, so that a replay sees the same, and as late as it can be, so that
// a date which a test takes for past is past.
const weftEpoch = 1767225600e9

var (
	weftBegan int64 // weft.now, as the run began
	weftReads int64 // of the clock, since thread 1 last ran

	weftFirstStart, weftLastStart *weftShadow // the threads of time.AfterFunc, which timers make on the system stack
)

func weftStartClock() {
	weft.now = nanotime()
	weftBegan, weftReads = weft.now, 0
}

func weftOwnsTimers() bool { return weftSelf() != nil }

// weftNow is nanotime, for a timer that is or is not in weftTimers. No two readings are equal, and a loop that only watches the clock
// sees it go faster and faster.
func weftNow(owned bool) int64 {
	const many = 1000
	if !owned || !weftInside() {
		return nanotime()
	}
	weftReads++
	weft.now += max(weftReads-many, 1)
	return weft.now
}

// weftTimeNow is time_now.
func weftTimeNow() (sec int64, nsec int32, mono int64) {
	if !weftInside() {
		return time_now()
	}
	mono = weftNow(true)
	wall := weftEpoch + int64(weftSeed) + mono - weftBegan // some programs seed their dice with it
	return wall / 1e9, int32(wall % 1e9), mono
}

func (t *timer) weftWake(when int64) {
	if !t.weftOwned {
		wakeNetPoller(when)
	}
}

func weftSleep(ns int64) bool {
	s := weftCaller()
	if s == nil || ns <= 0 {
		return s != nil
	}
	t, now := new(timer), weft.now
	t.init(goroutineReady, &s.g)
	if t.weftOwned, t.isFake = s.bubble == nil, s.bubble != nil; t.isFake {
		now = s.bubble.now
	}
	t.reset(now+min(ns, maxWhen-now), 0)
	weftPark(&s.g, nil, nil, waitReasonSleep, traceBlockSleep, 1)
	return true
}

// weftNextTimer passes over the timers that have been stopped, and those that will never be due.
func weftNextTimer() int64 {
	const centuries = 1 << 62
	ts := &weftTimers
	if ts.len.Load() == 0 {
		return 0
	}
	systemstack(func() {
		ts.lock()
		if ts.minWhenModified.Load() != 0 {
			ts.adjust(0, true)
		}
		ts.run(0, nil) // which finds none due, and clears the top of the heap
		ts.unlock()
	})
	if when := ts.wakeTime(); when < centuries {
		return when
	}
	return 0
}

func weftFire() {
	clock := weftThreads[0]
	clock.in()
	weftReads = 0
	systemstack(func() { weftTimers.check(weft.now, nil) })
	clock.out()
}

// weftForgetOrder gives the next timer a race context of its own. Go has one for each P, which orders a timer after all that have fired there.
func (ts *timers) weftForgetOrder() {
	if weftInside() && ts.raceCtx != 0 {
		racectxend(ts.raceCtx)
		ts.raceCtx = 0
	}
}

func weftStartLater(s *weftShadow) {
	if weftLastStart == nil {
		weftFirstStart = s
	} else {
		weftLastStart.next = s
	}
	weftLastStart = s
}
