package runtime

import "internal/profilerecord"

// Tracebacks and profiles speak of threads, and not of their carriers.

// weftID returns the number of the hosted thread that is running on gp, if that is the caller, and otherwise 0.
func weftID(gp *g) uint64 {
	if gp != getg().m.curg || !weftOnStack(gp) {
		return 0
	}
	return weft.idOf(weftControl(gp))
}

func weftGoid(gp *g) uint64 {
	if id := weftID(gp); id != 0 {
		return id
	}
	return gp.goid
}

// weftOthersAtPanic is printed before the goroutines, if GOTRACEBACK asks for all.
var weftOthersAtPanic string

// weftOtherStacks is for Stack. It takes over the part that all asks for.
func weftOtherStacks(all bool) (text string, stillAll bool) {
	if !all || weftID(getg()) == 0 {
		return "", all
	}
	return weft.stacks(), false
}

func weftProfile(records []profilerecord.StackRecord) (n int, ok bool) {
	stacks := weft.profile()
	if len(stacks) > len(records) {
		return len(stacks), false
	}
	for i, stack := range stacks {
		records[i].Stack = stack
	}
	return len(stacks), true
}
