package tick

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
)

// A Line is the interrupt line of one goroutine locked to an OS thread: a one-shot POSIX timer aimed at that OS thread,
// and the words that the signal handler shares with the code it interrupts. Its owner is a carrier or a timer.Ticker.
//
// The goroutine sets it up with Attach, Listen, CreateTimer and Reload, and takes it down with Close and Detach.
type Line struct {
	Busy      uint32        // 1 while the scheduler runs here, which no tick interrupts; written with fence.StoreRelease
	Attention atomic.Uint32 // reasons to leave the fast paths
	gort.Goroutine
	Server   Server
	GuardKey unsafe.Pointer // the race detector's key for the program's masked sections, if they exclude one another
	Random   uint64         // the state of a generator, for the running thread to use in a Section

	// Spare receives the registers of the next interrupt. The handler clears loaded when it uses them,
	// and interrupts nothing more until Reload.
	Spare  *Registers
	loaded bool

	Period  time.Duration // how soon the handler looks again at a context that is masked or blocked
	Idle    atomic.Bool   // nothing runs here, so a tick need not be repeated
	Ticks   uint64        // how many signals the handler has taken
	attempt attempt
	noted   struct { // what the last Remind saw
		pending bool
		ticks   uint64
	}

	key     uint64  // travels with each signal; see table.go
	timer   int32   // the kernel's number for it, or -1 if there is none
	tid     int     // of the OS thread
	signalG uintptr // the g that the handler runs as
}

// Bits of Line.Attention. The handler sets Pending. Whoever uses the line may set any of them, and define higher ones.
const (
	Pending  = 1 << iota // a tick has not been served yet
	Claimed              // another OS thread is using the carrier's CPU, or is about to
	Lost                 // the CPU has gone to another carrier
	Fenced               // fence.LightSuffices is false, so the carrier must make its own fences
	Stopping             // the thread's runtime is stopping and waits for this tick, so retries do not slow down
	FirstFreeAttention
)

// A Server is a line's owner, as far as masking needs it. Both methods are called with c running and masked once.
type Server interface {
	// Masked is called by the outermost Enter if the line is Claimed, Lost or Fenced. It returns when c has a CPU.
	Masked(c *Control)
	// Ticked is called by the outermost Leave if a tick is Pending. It does what the interrupt would have led to.
	Ticked(c *Control)
}

// attention reads Attention without the race detector taking that for synchronisation.
//
//go:norace
//go:nocheckptr
func (l *Line) attention() uint32 {
	if race.Enabled {
		return *(*uint32)(unsafe.Pointer(&l.Attention)) // an atomic.Uint32 is that one word
	}
	return l.Attention.Load()
}

// Attach locks the calling goroutine to its OS thread and makes l its line.
//
//go:norace
func (l *Line) Attach() {
	l.LockOSThread()
	l.tid, l.timer, l.signalG = unix.Gettid(), -1, l.PrepareSignalG()
}

// Detach undoes Attach. Only l's goroutine may call it.
//
//go:norace
func (l *Line) Detach() { l.UnlockOSThread() }

// Close undoes Listen and CreateTimer. Only l's goroutine may call it, unless that has ended.
//
//go:norace
func (l *Line) Close() {
	l.deleteTimer()
	l.unlist()
}

// Reload arranges the next interrupt: it will save the registers in r and the stack in from, and switch to to.
//
// A carrier passes a nil from, which stands for the interrupted thread, and its home as to. A ticker passes a from of
// its own and an empty to, which then runs as a part of the interrupted coroutine.
//
//go:norace
func (l *Line) Reload(r *Registers, from, to *gort.Context) {
	r.from, r.to = uintptr(unsafe.Pointer(from)), uintptr(unsafe.Pointer(to)) // the registry keeps both alive
	l.Spare = r
	l.loaded = true
}

// Fired reports whether an interrupt has used Spare.
func (l *Line) Fired() bool { return !l.loaded }

// Served notes that the pending tick has been dealt with, and clears some other bits of Attention too.
func (l *Line) Served(others uint32) {
	l.Forgive()
	l.Attention.And(^(Pending | others))
}
