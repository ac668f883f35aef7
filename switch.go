package weft

import "github.com/weft/weft/internal/gort"

// These declarations put the layouts and constants of package gort into go_asm.h.
type context gort.Context //nolint:unused // by the assembly

const (
	gStackLo     = gort.GStackLo
	gStackHi     = gort.GStackHi
	gGuard       = gort.GGuard
	gPanic       = gort.GPanic
	gTopSP       = gort.GTopSP
	topCoroutine = gort.TopCoroutine
	topControl   = gort.TopControl
	topSize      = gort.TopSize
	suspended    = gort.Suspended
	resumed      = gort.Resumed
	finished     = gort.Finished
)

// switchCode returns the addresses of the assembly routines that have no Go declaration.
func switchCode() (switchContext, exitContext, coroutineBottom uintptr)

var coroutineBottom uintptr

// Copies of what gort.Bind finds out, for the assembly.
var stackGuard, gLabels, gRace, hookSlot, hookValue uintptr //nolint:unused // by the assembly

func init() {
	var switchContext, exitContext uintptr
	switchContext, exitContext, coroutineBottom = switchCode()
	gort.MakeFunc(&gort.Switch, switchContext)
	gort.MakeFunc(&gort.Exit, exitContext)
	gort.OnBind = func(found gort.Findings) {
		stackGuard, gLabels, gRace = found.StackGuard, found.GLabels, found.GRace
		hookSlot, hookValue = found.HookSlot, found.HookValue
	}
	gort.AbortCoroutine = func(panicked any) { current().abort(panicked) }
}

// resume exchanges stacks with c and returns true when c exchanges them back. If c cannot be resumed
// as it stands it jumps to resumeSlow instead, and if c ends it comes back through resumeEnded.
func resume(c *Coroutine) bool

// interrupt is resume, except that c goes on in unwind. It needs c hosted by the caller, and reports
// false at once if it is not.
func interrupt(c *Coroutine) bool

// suspend exchanges stacks with the resumer of the calling coroutine, or jumps to suspendOutside.
func suspend()

// finish is suspend for the last time.
func finish()

// current returns the coroutine whose stack the caller is on, or nil.
func current() *Coroutine
