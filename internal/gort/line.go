package gort

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Line is the interrupt line of one goroutine locked to an OS thread: a one-shot POSIX timer aimed
// at that thread, and the words that the tick handler shares with the code it interrupts.
type Line struct {
	Busy      uint32        // 1 while the scheduler runs on this thread; written with StoreRelease
	Attention atomic.Uint32 // reasons to leave the fast path
	plain     plainness
	Server    Server
	GuardKey  unsafe.Pointer // what masked sections synchronise on for the race detector, or nil

	// Spare receives the registers of the next interrupt. The handler clears loaded when it uses them,
	// and interrupts nothing more until Reload.
	Spare  *Registers
	loaded bool

	Period  time.Duration // how soon the handler looks again at a context that is masked or blocked
	Idle    atomic.Bool   // nothing runs here, so a tick need not be repeated
	Ticks   uint64        // signals taken
	attempt attempt
	noted   struct { // by Remind
		pending bool
		ticks   uint64
	}

	key     uint64 // travels with the signal
	timer   int32  // -1 if there is none
	tid     int
	g, m    uintptr
	keepM   unsafe.Pointer // Go lets go of an m when its OS thread ends
	id      uintptr        // of the goroutine, when it attached
	signalG uintptr
}

// Bits of Line.Attention. The owner of a line may use the higher ones.
const (
	Tick     = 1 << iota // a tick has not been served yet
	Claimed              // another OS thread is using the carrier's CPU, or is about to
	Lost                 // the CPU has gone to another carrier
	Fenced               // LightFenceSuffices is false
	Stopping             // the runtime is stopping, and waits for this tick
	FirstFreeAttention
)

// A Server does the slow parts of Mask and Restore. Both are called masked.
type Server interface {
	// Masked is called by the outermost Enter if the line is Claimed, Lost or Fenced.
	Masked(c *Control)
	// Ticked is called by the last Restore if the line has a Tick.
	Ticked(c *Control)
}

// attention reads Attention without the race detector taking that for synchronisation.
//
//go:norace
//go:nocheckptr
func (l *Line) attention() uint32 {
	if Race {
		return *(*uint32)(unsafe.Pointer(&l.Attention))
	}
	return l.Attention.Load()
}

// A signal's value is keyMagic in the top 16 bits, a serial number, and an index into lines in the
// low 16. It holds no address, so a late or forged signal finds nothing to harm.
const (
	keyMagic = 0x7765
	maxLines = 1 << 14
)

var (
	lines      [maxLines]*Line
	linesLock  Lock
	lineSerial uint32

	// kicked holds the OS thread of each line that has been kicked. When RLIMIT_SIGPENDING is used up the kernel still
	// delivers a kick, but strips it of its key and sender. The handler takes such a signal to one of these for a tick.
	kicked [maxLines]int32
)

// siTimer is the si_code of a tick.
const siTimer = -2

// Attach locks the calling goroutine to its OS thread and makes l that thread's line.
//
//go:norace
//go:nocheckptr
func (l *Line) Attach() {
	runtime.LockOSThread()
	l.g, l.tid, l.timer = getg(), unix.Gettid(), -1
	l.m, l.id = currentM(), load(l.g+off.gID)
	l.keepM = pointer(l.m)
	store32(l.m+off.mLockedExt, load32(l.m+off.mLockedExt)+baseLocks)
	l.signalG = load(l.m + off.mSignalG)
	quietRace(l.signalG)
}

// Detach undoes Attach. Only l's goroutine may call it.
//
//go:norace
func (l *Line) Detach() {
	store32(l.m+off.mLockedExt, max(load32(l.m+off.mLockedExt), baseLocks+1)-baseLocks)
	runtime.UnlockOSThread()
}

// HasChildren reports whether the caller's OS thread may be the parent of a process. Linux tells such a child of its
// parent's death, if it has asked, when that OS thread ends.
func HasChildren() bool {
	const options = unix.WEXITED | unix.WNOHANG | unix.WNOWAIT | unix.WNOTHREAD | unix.WALL
	return !errors.Is(unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), options, nil), unix.ECHILD)
}

// Listen lets signals reach an attached line.
//
//go:norace
func (l *Line) Listen() error {
	if err := KeepHandler(); err != nil {
		return err
	}
	var alarm unix.Sigset_t
	alarm.Val[0] = 1 << (unix.SIGALRM - 1)
	if err := unix.PthreadSigmask(unix.SIG_UNBLOCK, &alarm, nil); err != nil {
		return fmt.Errorf("unblocking SIGALRM: %w", err)
	}
	linesLock.Lock()
	defer linesLock.Unlock()
	i := slices.Index(lines[:], nil)
	if i < 0 {
		return errors.New("more than 16,384 carriers and tickers in one process")
	}
	if earlier := slices.Index(kicked[:], int32(l.tid)); earlier >= 0 {
		kicked[earlier] = 0
	}
	lineSerial++
	l.key = keyMagic<<48 | uint64(lineSerial)<<16 | uint64(i)
	lines[i] = l
	return nil
}

// CreateTimer gives a listening line its timer. Without one, Arm does nothing and only Kick ticks.
func (l *Line) CreateTimer() error {
	const sigevThreadID = 4
	event := struct {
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

// Close deletes the timer and stops signals from reaching l. Only l's own goroutine may call it, while
// there is one.
//
//go:norace
func (l *Line) Close() {
	if id := l.timer; id >= 0 {
		l.timer = -1
		_, _, _ = unix.RawSyscall(unix.SYS_TIMER_DELETE, uintptr(id), 0, 0) // cannot fail for a timer that exists
	}
	if l.key != 0 {
		linesLock.Lock()
		if i := uint16(l.key); lines[i] == l {
			lines[i] = nil
		}
		linesLock.Unlock()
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

// Kick sends l a tick now, from any thread, unless it has closed, or ticks are leaving its system call in peace.
//
// The signal says that it comes from a timer, because execve discards those. Any other would kill the new program.
func (l *Line) Kick() {
	i := uint16(l.key)
	if lines[i] != l || l.attempt.cuts >= maxCuts && l.status() == gSyscall {
		return
	}
	kicked[i] = int32(l.tid)
	info := struct {
		signal, errno, code, _ int32
		timer, overrun         int32
		value                  uint64
		_                      [96]byte
	}{signal: int32(unix.SIGALRM), code: siTimer, value: l.key}
	// It fails only if the thread has ended, and then there is nothing to interrupt.
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_TGSIGQUEUEINFO, uintptr(pid), uintptr(l.tid), uintptr(unix.SIGALRM), uintptr(unsafe.Pointer(&info)), 0, 0)
}

// Remind makes up for a timer that is missing, whose signal went astray, or that the handler has not set again. One
// watcher calls it now and then, and says whether the timer is past due. It reports whether a tick has been waiting
// since the last call.
func (l *Line) Remind(due bool) (overdue bool) {
	pending, ticks := due || l.Attention.Load()&Tick != 0, l.Ticks
	if overdue = pending && l.noted.pending; overdue && ticks == l.noted.ticks && l.WaitReason() == "" {
		if l.timer >= 0 { // whose signal needs no quota
			l.Arm(1)
		} else {
			l.Kick()
		}
	}
	l.noted.pending, l.noted.ticks = pending, ticks
	return overdue
}

var pid = unix.Getpid()

// Served notes that the pending tick has been dealt with, and clears some other bits of Attention too.
func (l *Line) Served(others uint32) {
	l.Forgive()
	l.Attention.And(^(Tick | others))
}

// Reload makes the next interrupt save the registers in r, save the context in from and switch to to.
// A nil from stands for the interrupted Control itself. Otherwise to must be empty, and runs as a part
// of the interrupted coroutine.
//
//go:norace
func (l *Line) Reload(r *Registers, from, to *Context) {
	r.from, r.to = uintptr(unsafe.Pointer(from)), uintptr(unsafe.Pointer(to))
	l.Spare = r
	l.loaded = true
}

// Fired reports whether an interrupt has used Spare.
func (l *Line) Fired() bool { return !l.loaded }

// OnThread reports whether the caller is l's goroutine.
//
//go:norace
func (l *Line) OnThread() bool { return l.g == getg() && l.m == currentM() }

// Orphaned reports whether l's goroutine has ended. Go may have reused its g. A StandIn changes the number too, but
// leaves the OS thread locked or, for a moment as an iter.Pull ends, running.
//
//go:norace
func (l *Line) Orphaned() bool {
	return (load(l.g+off.gID) != l.id || status(l.g) == gDead) && load(l.m+off.mLockedG) == 0 && load(l.m+off.mP) == 0
}

// Interrupted reports whether c holds the registers of an interrupt that has yet to return.
func (c *Context) Interrupted() bool { return atomic.LoadUintptr(&c.regs) != 0 }

// coroutineLine stands in for the line of a coroutine that is not inside a thread.
var coroutineLine Line

// ServeCoroutines sends the last Restore of every such coroutine to s. A nil s stops that.
func ServeCoroutines(s Server) {
	if s == nil {
		coroutineLine.Attention.Store(0)
		return
	}
	if coroutineLine.Server == nil {
		coroutineLine.Server = s
	}
	coroutineLine.Attention.Store(Tick)
}

// AbortCoroutine ends the calling coroutine, as if its function had panicked with a value or, given nil,
// called runtime.Goexit. It does not return. The root package sets it.
var AbortCoroutine func(panicked any)
