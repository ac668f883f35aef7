package runtime

import "internal/runtime/atomic"

// The end of the program.

// weftReturned does what follows main, on main's own thread.
func weftReturned() {
	for range 1000 { // Go gives a panic that is under way as many turns to end the program
		if runningPanicDefers.Load() == 0 || !weft.yield() {
			break
		}
	}
	status := weftExiting(0)
	if weftPanicked.Load() || panicking.Load() != 0 {
		block()
	}
	os_beforeExit(status)
	exit(int32(status))
}

var (
	weftReportBegun, weftReportEnded atomic.Uint32
	weftPanicked                     atomic.Bool
)

// weftExiting comes before each end of the program that is not a fatal error or a signal. None goes on until the host has had its say.
func weftExiting(status int) int {
	if !weftStarted {
		return status
	} else if weftReportBegun.Swap(1) == 0 {
		defer weftReportEnded.Store(1)
		return weft.exiting(status)
	}
	for weftReportEnded.Load() == 0 {
		timeSleep(1e6)
	}
	return status
}

func weftPanicking() {
	weftPanicked.Store(true)
	if _, all, _ := gotraceback(); all {
		weftOthersAtPanic, _ = weftOtherStacks(true)
	}
	weftExiting(2)
}

// weftPutsOff reports whether the host is to have its say before a signal ends the program. A second signal ends it at once.
//
//go:nowritebarrierrec
func weftPutsOff(sig uint32) bool {
	if sig >= 64 || crashing.Load() != 0 || panicking.Load() != 0 || weft.lastWords>>sig&1 == 0 || !atomic.Cas(&weft.signal, 0, sig) {
		return false
	}
	weftRing()
	return true
}

func weftDie() { raiseproc(atomic.Load(&weft.signal)) }
