package runtime

// weftQuiet is Go's own test for deadlock, but for the threads.
func weftQuiet() bool {
	if fingStatus.Load()&(fingWait|fingWake) == fingWait|fingWake || gcCleanups.needsWake() {
		systemstack(wakep) // only a P that looks for work starts those
		return false
	}
	// Whatever leads from one of these to a thread goes through the later ones.
	quiet := gcphase == _GCoff && !netpollAnyWaiters()
	forEachG(func(gp *g) {
		switch status := readgstatus(gp) &^ _Gscan; {
		case status == _Gdead || status == _Gdeadextra || weftIsWefts(gp):
		case status != _Gwaiting || !gp.waitreason.isChanWait() && !gp.waitreason.isSyncWait() && !isSystemGoroutine(gp, false):
			quiet = false
		}
	})
	return quiet && weftTimers.len.Load() == uint32(weftTimers.zombies.Load()) && weftMailIsDone()
}
