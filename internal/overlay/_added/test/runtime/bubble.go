package runtime

// Package testing/synctest. A bubble is Go's own record, so Go still ties channels and timers to it, but its counts are kept here.

// weftBubble is synctest.Run, and reports whether the caller is a thread that is in no bubble yet.
func weftBubble(f func()) bool {
	s := weftCaller()
	if s == nil || s.bubble != nil {
		return false
	}
	const startOf2000 = 946684800e9 // as package synctest promises
	// Go wakes nobody on behalf of a bubble that is active.
	b := &synctestBubble{id: bubbleGen.Add(1), now: startOf2000, root: &s.g, active: 1}
	main := weftNewThread(f, b)
	b.main = &main.g
	s.out()
	main.start()
	s.in()
	for more := true; more; {
		if b.running > 0 {
			s.block(waitReasonSynctestRun, false)
		}
		switch next := b.timers.wakeTime(); {
		case next != 0 && next <= b.now:
			systemstack(func() { b.timers.check(b.now, b) })
		case b.waiter != nil:
			weftReady(b.waiter, true)
			b.waiter = nil
		case next != 0 && !b.done:
			b.now = next
		default:
			more = false
		}
	}
	if raceenabled {
		raceacquire(b.raceaddr())
	}
	if b.total > 0 && b.done {
		panic(synctestDeadlockError{"deadlock: main bubble goroutine has exited but blocked goroutines remain", b}) // programs match these texts
	} else if b.total > 0 {
		panic(synctestDeadlockError{"deadlock: all goroutines in bubble are blocked", b})
	}
	return true
}

// weftPause counts out a thread that has ended, or that only its bubble can wake.
func (b *synctestBubble) weftPause() {
	if raceenabled {
		racereleasemerge(b.raceaddr())
	}
	if b.running--; b.running == 0 && weftShadowOf(b.root).blocked {
		weftReady(b.root, true)
	}
}

func (s *weftShadow) idlesInBubble() bool { return s.bubble != nil && s.waitreason.isIdleInSynctest() }

// weftBubbleWait is synctest.Wait, and reports whether the caller is a thread in a bubble.
func weftBubbleWait() bool {
	s := weftCaller()
	if s == nil || s.bubble == nil {
		return false
	}
	b := s.bubble
	if b.waiter != nil {
		panic("synctest: two goroutines have called Wait at once")
	}
	b.waiter = &s.g
	if s.block(waitReasonSynctestWait, false); raceenabled {
		raceacquire(b.raceaddr())
	}
	return true
}
