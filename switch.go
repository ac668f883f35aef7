package weft

import "github.com/weft/weft/internal/gort"

// These declarations put the layouts and constants of package gort into go_asm.h.
type context gort.Context //nolint:unused // by the assembly

const (
	gStackLo      = gort.GStackLo
	gStackHi      = gort.GStackHi
	gGuard        = gort.GGuard
	gPanic        = gort.GPanic
	gTopSP        = gort.GTopSP
	gM            = gort.GM
	gPanicOnFault = gort.GPanicOnFault
	gInherited    = gort.GInherited
	gSecret       = gort.GSecret
	mCgoCalls     = gort.MCgoCalls
	topCoroutine  = gort.TopCoroutine
	topControl    = gort.TopControl
	topSize       = gort.TopSize
	suspended     = gort.Suspended
	resumed       = gort.Resumed
	finished      = gort.Finished
)

// switchCode returns the addresses of the assembly routines that have no Go declaration.
func switchCode() (switchContext, exitContext, coroutineBottom uintptr)

// coroutineBottom is where a new coroutine begins. It calls coroutineMain.
var coroutineBottom uintptr

// Copies of the gort.Findings, for the assembly.
//
//nolint:unused // by the assembly
var (
	stackGuard, gLabels, gRace, hookSlot, hookValue, beforeSwitch uintptr
	cycle                                                         *uint64
)

func init() {
	_, _, coroutineBottom = switchCode()
	gort.RegisterSwitcher(switcher{})
}

// switcher offers the assembly to the packages that cannot import this one, or cannot see its private names.
type switcher struct{}

func (switcher) Code() (switchContext, exitContext uintptr) {
	switchContext, exitContext, _ = switchCode()
	return switchContext, exitContext
}

func (switcher) Configure(found gort.Findings) {
	stackGuard, gLabels, gRace = found.StackGuard, found.GLabels, found.GRace
	hookSlot, hookValue = found.HookSlot, found.HookValue
	cycle, beforeSwitch = found.Cycle, found.BeforeSwitch
}

func (switcher) AbortCoroutine(panicked any) { current().abort(panicked) }

// enter exchanges stacks with c and returns true when c exchanges them back. If c ends it comes back through
// resumeEnded. It reports false at once if the caller's g is not the last to have called c's Invite, or
// the collector hook is lost.
func enter(c *Coroutine) bool

// interrupt is enter, except that c goes on in unwind.
func interrupt(c *Coroutine) bool

// resume is enter where nothing but the stack has to change hands. Otherwise it jumps to resumeSlow.
func resume(c *Coroutine) bool

// leave exchanges stacks with the resumer of the calling coroutine.
func leave()

// suspend is leave where nothing but the stack has to change hands. Otherwise it jumps to suspendSlow.
func suspend()

// finish is leave for the last time.
func finish()

// current returns the coroutine whose stack the caller is on, or nil.
func current() *Coroutine
