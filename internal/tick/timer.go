package tick

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
)

// A tick is sent by the line's timer, or by Kick. Each unsafe.Pointer here is an argument of a system call, and points
// to a struct with the kernel's layout.

// siTimer is the si_code of a tick: SI_TIMER.
const siTimer = -2

// CreateTimer gives a listening line its timer. Without one, Arm does nothing and only Kick ticks.
func (l *Line) CreateTimer() error {
	const sigevThreadID = 4
	event := struct { // struct sigevent
		value               uint64
		signal, notify, tid int32
		_                   [44]byte
	}{value: l.key, signal: int32(unix.SIGALRM), notify: sigevThreadID, tid: int32(l.tid)}
	var id int32
	_, _, errno := unix.RawSyscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&id)))
	if errno == unix.EAGAIN {
		return fmt.Errorf("timer_create: %w (each timer counts against RLIMIT_SIGPENDING; see ulimit -i)", errno)
	} else if errno != 0 {
		return fmt.Errorf("timer_create: %w", errno)
	}
	l.timer = id
	return nil
}

//go:norace
func (l *Line) deleteTimer() {
	if id := l.timer; id >= 0 {
		l.timer = -1
		_, _, _ = unix.RawSyscall(unix.SYS_TIMER_DELETE, uintptr(id), 0, 0) // cannot fail for a timer that exists
	}
}

// Arm asks for one tick after d, in place of any earlier request. Zero cancels it.
// From another OS thread it may replace, or be replaced by, a retry of the handler's.
//
//go:norace
func (l *Line) Arm(d time.Duration) {
	if l.timer >= 0 {
		setTimer(l.timer, int64(d/time.Second), int64(d%time.Second))
	}
}

// setTimer is timer_settime(2) for one relative expiry. It is assembly so that the handler may call it.
func setTimer(id int32, seconds, nanoseconds int64)

var pid = unix.Getpid()

// Kick sends l a tick now, from any OS thread. It does nothing if l has closed, or is in a system call that ticks have
// already cut short maxCuts times.
//
// The signal says that it comes from a timer, because execve discards those. Any other would kill the new program.
func (l *Line) Kick() {
	i := uint16(l.key)
	if lines[i] != l || l.attempt.cuts >= maxCuts && l.Status() == gort.Syscall {
		return
	}
	kicked[i] = int32(l.tid)
	info := struct { // siginfo_t
		signal, errno, code, _ int32
		timer, overrun         int32
		value                  uint64
		_                      [96]byte
	}{signal: int32(unix.SIGALRM), code: siTimer, value: l.key}
	// It fails only if the OS thread has ended, and then there is nothing to interrupt.
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_TGSIGQUEUEINFO, uintptr(pid), uintptr(l.tid), uintptr(unix.SIGALRM), uintptr(unsafe.Pointer(&info)), 0, 0)
}

// Remind sends a tick again if it has got stuck: l has no timer, the signal went to another handler, or the handler
// gave up on a blocked goroutine that now runs. One goroutine, such as the monitor, calls it now and then, and says
// whether the timer is past due. It reports whether a tick has been waiting since the last call.
func (l *Line) Remind(due bool) (overdue bool) {
	pending, ticks := due || l.Attention.Load()&Pending != 0, l.Ticks
	if overdue = pending && l.noted.pending; overdue && ticks == l.noted.ticks && l.WaitReason() == "" {
		if l.timer >= 0 { // unlike a kick, its signal is already paid for under RLIMIT_SIGPENDING
			l.Arm(1)
		} else {
			l.Kick()
		}
	}
	l.noted.pending, l.noted.ticks = pending, ticks
	return overdue
}
