package futex

import (
	"errors"
	"fmt"
	"math"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
)

var (
	// ErrTimeout reports that a timed wait ended with nobody having woken it.
	ErrTimeout = errors.New("futex: wait timed out")

	// ErrChanged reports that [Requeue] did nothing, because the word did not hold the given value.
	ErrChanged = errors.New("futex: word does not hold the expected value")
)

// Operations from <linux/futex.h>.
const (
	opWait       = 0
	opWake       = 1
	opCmpRequeue = 4
)

// A scope says how the kernel names a word's queue. It is ORed into the operation.
type scope uintptr

const (
	shared  scope = 0   // by the memory behind the address, which every mapping of it agrees on
	private scope = 128 // by process and address, which spares a page lookup
)

// Wait sleeps until word is woken, provided that it holds val. The comparison and the falling asleep
// are one step, so whoever changes the word and then calls [Wake] cannot slip between them.
//
// Wait returns nil if it was woken or if the word did not hold val. Neither says what the word holds
// now, so call it in a loop that checks. A Unix signal does not end the wait.
//
// The sleeper occupies an OS thread.
func Wait(word *atomic.Uint32, val uint32) error {
	return wait(word, val, private)
}

// WaitTimeout is [Wait], but returns [ErrTimeout] once d has passed on the monotonic clock. A call
// that returns ErrTimeout has not used up a wake-up. If d <= 0, it compares and does not sleep.
func WaitTimeout(word *atomic.Uint32, val uint32, d time.Duration) error {
	return waitTimeout(word, val, d, private)
}

// Wake wakes at most n of the threads asleep on word and returns how many it woke. Pass
// [math.MaxInt] to wake them all. A negative n is an error. Wake does not block.
func Wake(word *atomic.Uint32, n int) (woken int, err error) {
	return wake(word, n, private)
}

// WaitShared is [Wait] for a word in memory that several processes map. Only [WakeShared] wakes it.
func WaitShared(word *atomic.Uint32, val uint32) error {
	return wait(word, val, shared)
}

// WaitSharedTimeout is [WaitShared] with the time limit of [WaitTimeout].
func WaitSharedTimeout(word *atomic.Uint32, val uint32, d time.Duration) error {
	return waitTimeout(word, val, d, shared)
}

// WakeShared is [Wake] for the threads, of any process, that are in [WaitShared] or
// [WaitSharedTimeout] on word.
func WakeShared(word *atomic.Uint32, n int) (woken int, err error) {
	return wake(word, n, shared)
}

// Requeue wakes at most wake of the threads asleep on from, and moves at most requeue of the rest,
// still asleep, to the queue of to. It returns the number woken plus the number moved.
//
// If from does not hold val, it does neither and returns [ErrChanged]. A negative count is an error.
// Requeue does not block.
func Requeue(from *atomic.Uint32, val uint32, wake int, to *atomic.Uint32, requeue int) (int, error) {
	if wake < 0 || requeue < 0 {
		return 0, fmt.Errorf("futex: negative count (wake %d, requeue %d): %w", wake, requeue, unix.EINVAL)
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(address(from))), opCmpRequeue|uintptr(private),
		count(wake), count(requeue), uintptr(unsafe.Pointer(address(to))), uintptr(val))
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, ErrChanged
	}
	return 0, os.NewSyscallError("futex requeue", errno)
}

func wait(word *atomic.Uint32, val uint32, s scope) error {
	for {
		if errno := gort.FutexSleep(address(word), opWait|uintptr(s), val, nil); errno != unix.EINTR {
			return waitError(errno)
		}
	}
}

func waitTimeout(word *atomic.Uint32, val uint32, d time.Duration, s scope) error {
	// The kernel's timeout is relative, so each retry asks only for what is left.
	start := gort.Nanotime()
	for left := d; left > 0; left = d - time.Duration(gort.Nanotime()-start) {
		timeout := unix.Timespec{Sec: int64(left / time.Second), Nsec: int64(left % time.Second)}
		if errno := gort.FutexSleep(address(word), opWait|uintptr(s), val, &timeout); errno != unix.EINTR {
			return waitError(errno)
		}
	}
	if word.Load() != val {
		return nil
	}
	return ErrTimeout
}

func waitError(errno unix.Errno) error {
	switch errno {
	case 0, unix.EAGAIN:
		return nil
	case unix.ETIMEDOUT:
		return ErrTimeout
	}
	return os.NewSyscallError("futex wait", errno)
}

func wake(word *atomic.Uint32, n int, s scope) (int, error) {
	if n < 0 {
		return 0, fmt.Errorf("futex: negative count (wake %d): %w", n, unix.EINVAL)
	}
	if n == 0 {
		return 0, nil // asked for none, the kernel wakes one
	}
	woken, _, errno := unix.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(address(word))), opWake|uintptr(s), count(n), 0, 0, 0)
	if errno != 0 {
		return 0, os.NewSyscallError("futex wake", errno)
	}
	return int(woken), nil
}

// count fits n into the kernel's 32-bit int.
func count(n int) uintptr { return uintptr(min(n, math.MaxInt32)) }

// escape.never is false, but the compiler does not know it.
var escape struct {
	never bool
	sink  *atomic.Uint32
}

// address returns the address under which the kernel queues word's sleepers. A goroutine's stack
// moves when it grows, so the store below makes escape analysis keep every word off the stack.
func address(word *atomic.Uint32) *uint32 {
	if escape.never {
		escape.sink = word
	}
	// An atomic.Uint32 is a uint32 and a marker of size zero.
	return (*uint32)(unsafe.Pointer(word))
}
