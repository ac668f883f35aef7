package runtime

import "internal/stringslite"

// weftGoid is the number in a traceback, by which some programs tell goroutines apart.
func weftGoid(gp *g) uint64 {
	const beyondGos = 1_000_000
	if gp == weftCarrier && weftInside() {
		return beyondGos + weftRunning.id
	}
	return gp.goid
}

// weftOwnFrames returns how many frames are left without those beneath a thread's function, which a goroutine would not have.
func weftOwnFrames(pcs []uintptr) int {
	n := len(pcs)
	for ; n > 0 && weftSelf() != nil; n-- {
		name := funcname(findfunc(pcs[n-1] - 1))
		if name != "contextBottom" && name != "testing.(*T).Run" && !stringslite.HasPrefix(name, "testing.weft") &&
			!stringslite.HasPrefix(name, "runtime.(*weftShadow).run") && !stringslite.HasPrefix(name, "weftstd/") {
			break
		}
	}
	return n
}
