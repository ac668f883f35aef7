package tick

import "github.com/weft/weft/internal/gort"

// A thread preempted while it holds a Go lock blocks the carrier of every thread that wants the lock, and each of those
// costs an OS thread. If it is then dropped, the lock stays held for good. Go does not record who holds a lock, so the
// handler goes by the names of the functions on the stack. A tick keeps out of the standard library's own locks, and is
// put off for a while where another lock is likely to be held.

const syncMap = "internal/sync.(*HashTrieMap[...])."

var (
	// This code holds a lock only while it runs itself. What it calls back is the program's, and may be interrupted.
	locksInside = gort.CodeNamed("sync.", "internal/sync.", "syscall.", "context.", "os.",
		"github.com/weft/weft/uthread/host.") // which is in the middle of the runtime's own operations

	// This code holds a lock across whatever it calls, which soon ends.
	locksAcross = gort.CodeNamed(
		"log.", "log/syslog.", "log/slog.(*commonHandler).", "log/slog.(*TextHandler).", "log/slog.(*JSONHandler).",
		syncMap+"Swap", syncMap+"LoadOr", syncMap+"LoadAnd", syncMap+"CompareAnd", "context.(*cancelCtx).",
		"internal/poll.", "syscall.forkExec", "time.initLocal", "math/rand.(*lockedSource).",
		"testing.(*common).log", "testing.(*common).Helper")

	// This code may hold a lock, but may also call code of the program's that goes on for long.
	mayLockAcross = gort.CodeNamed(
		"log/slog.", "os.", "testing.(*common).", "iter.Pull", "github.com/weft/weft/futex.")
)

// inLibraryLock reports whether the code at a frame, on a stack that ends at hi, may hold a lock of the standard
// library's: a logger's, say, or that of standard output.
//
//go:norace
func inLibraryLock(at gort.Frame, hi uintptr) bool {
	return locksInside.Contains(at.PC) || locksAcross.Encloses(at, hi)
}

// mayHoldGoLock guesses whether that code, which may be the program's, holds any other Go lock.
//
//go:norace
func mayHoldGoLock(at gort.Frame, hi uintptr) bool {
	return gort.ContendedMutexIsLocked() || mayLockAcross.Encloses(at, hi)
}
