package gort

import (
	"strings"
	"sync/atomic"
	"unsafe"
)

// A thread preempted while it holds a Go lock blocks the carrier of every thread that wants the lock,
// and each of those costs an OS thread. If it is then dropped, the lock stays held for good. So a tick
// keeps out of the library's own locks, and is put off for a while where another is likely to be held.

// lockingCode is the library code that holds locks, as sorted address ranges.
type lockingCode struct {
	leaves  []addressRange // holds a lock only while it runs itself: its callbacks are the program's
	holders []addressRange // holds one across whatever it calls, which soon ends
	callers []addressRange // may hold one, and may call code of the program's that goes on for long
	brief   []addressRange // may wait, but never for a thread that has no CPU
}

var locking lockingCode

func (l *lockingCode) add(name string, code addressRange) {
	note := func(ranges *[]addressRange, prefixes ...string) {
		for _, prefix := range prefixes {
			if !strings.HasPrefix(name, prefix) {
				continue
			}
			if n := len(*ranges); n > 0 && (*ranges)[n-1].end == code.start {
				(*ranges)[n-1].end = code.end
			} else {
				*ranges = append(*ranges, code)
			}
		}
	}
	const syncMap = "internal/sync.(*HashTrieMap[...])."
	note(&l.leaves, "sync.", "internal/sync.", "syscall.", "context.", "os.")
	note(&l.holders,
		"log.", "log/syslog.", "log/slog.(*commonHandler).", "log/slog.(*TextHandler).", "log/slog.(*JSONHandler).",
		syncMap+"Swap", syncMap+"LoadOr", syncMap+"LoadAnd", syncMap+"CompareAnd", "context.(*cancelCtx).",
		"internal/poll.", "syscall.forkExec", "time.initLocal", "math/rand.(*lockedSource).",
		"testing.(*common).log", "testing.(*common).Helper")
	note(&l.callers, "log/slog.", "os.", "testing.(*common).", "iter.Pull", "github.com/weft/weft/futex.")
	note(&l.brief, "runtime.gcStart", "runtime.gcAssistAlloc", "runtime.gcMarkDone", "runtime.gcMarkTermination",
		"github.com/weft/weft/internal/gort.(*Backoff).")
}

//go:norace
func within(ranges []addressRange, pc uintptr) bool {
	for len(ranges) > 0 {
		middle := len(ranges) / 2
		switch {
		case ranges[middle].contains(pc):
			return true
		case pc < ranges[middle].start:
			ranges = ranges[:middle]
		default:
			ranges = ranges[middle+1:]
		}
	}
	return false
}

// contended holds the state words of the sync.Mutexes that have lately blocked a carrier.
var contended [8]atomic.Pointer[int32]

// inLibraryLock reports whether the interrupted code may hold a lock of the library's: a logger's, say, or that of
// standard output.
//
//go:norace
func inLibraryLock(uc *ucontext, hi uintptr) bool {
	return within(locking.leaves, uc.pc()) || uc.inside(locking.holders, hi)
}

// mayHoldGoLock guesses whether the interrupted code, which may be the program's, holds a Go lock.
//
//go:norace
func mayHoldGoLock(uc *ucontext, hi uintptr) bool {
	const mutexLocked = 1
	for i := range contended {
		if state := load(uintptr(unsafe.Pointer(&contended[i]))); state != 0 && load32(state)&mutexLocked != 0 {
			return true
		}
	}
	return uc.inside(locking.callers, hi)
}

// inside reports whether the interrupted function, or one of its nearer callers, is in some code.
//
//go:norace
func (u *ucontext) inside(code []addressRange, hi uintptr) bool {
	const depth = 32
	if within(code, u.pc()) || framesWithin(code, u.fp(), u.sp()-2*wordSize, hi, depth) {
		return true
	}
	// Frame pointers skip the caller of a function that has no frame, or is making or leaving it.
	size := frameSize(u.pc())
	if size < 0 {
		return false
	}
	caller, _ := callerOf(u.sp(), uintptr(size), u.lr())
	return within(code, caller)
}

// framesWithin follows frame pointers, between lo and hi, in search of a return address in some code.
//
//go:norace
func framesWithin(code []addressRange, fp, lo, hi uintptr, depth int) bool {
	for ; lo < fp && fp < hi-2*wordSize && depth > 0; depth-- {
		if within(code, load(fp+wordSize)) {
			return true
		}
		lo, fp = fp, load(fp)
	}
	return false
}

var contendedNext atomic.Uint32

// NoteContention looks at a line whose goroutine is blocked. If it waits for a sync.Mutex, ticks avoid
// that mutex until ForgetContention.
//
//go:norace
//go:nocheckptr
func (l *Line) NoteContention() {
	if l.WaitReason() != "sync.Mutex.Lock" {
		return
	}
	// With no cycle starting or ending, a sudog and a mutex that were in use a moment ago are still
	// allocated, and the write barrier keeps the mutex.
	procPin()
	defer procUnpin()
	sudog := load(l.g + off.gWaiting)
	if sudog == 0 {
		return
	}
	sema := load(sudog + off.sudogElem)
	if sema == 0 || l.WaitReason() != "sync.Mutex.Lock" || load(l.g+off.gWaiting) != sudog {
		return
	}
	state := (*int32)(pointer(sema - 4)) // a Mutex is its state and then its semaphore
	for i := range contended {
		if contended[i].Load() == state {
			return
		}
	}
	contended[contendedNext.Add(1)%uint32(len(contended))].Store(state)
}

// ForgetContention lets go of the mutexes that NoteContention found.
func ForgetContention() {
	for i := range contended {
		contended[i].Store(nil)
	}
}
