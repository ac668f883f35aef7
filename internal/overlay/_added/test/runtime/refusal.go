package runtime

import _ "unsafe" // for linkname

// What a search cannot follow.

const weftOutsider = "it works with a goroutine that it did not start"

var weftRefusalLock mutex

// weftNoteRefusal lets the run go on, so that the test can clean up. It may be called from anywhere.
func weftNoteRefusal(why string) {
	lock(&weftRefusalLock)
	if weft.refusal == "" {
		weft.refusal = why
	}
	unlock(&weftRefusalLock)
}

// weftRefuse also ends the caller, if it is a thread, before it does what is refused. Package syscall calls it too.
//
//go:linkname weftRefuse
func weftRefuse(why string) {
	if weftCaller() != nil {
		if !weft.failed {
			weftNoteRefusal(why)
		}
		Goexit()
	}
}

// weftLists is for a call that lists goroutines, and reports whether the caller is a thread, which is shown no others. It may be about to
// fail its test, so the World decides whether to refuse it.
func weftLists() bool {
	s := weftCaller()
	if s == nil {
		return false
	} else if weft.refusal != "" { // it may be polling
		Goexit()
	}
	weft.lister = s.id
	return true
}

// weftTouches is for a timer that is stopped, reset or waited for.
func (t *timer) weftTouches() {
	if weftInside() && !t.weftOwned && !t.isFake {
		weftNoteRefusal("it uses a timer that it did not make")
	}
}
