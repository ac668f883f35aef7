package tick

import "github.com/weft/weft/internal/gort"

// Assembly sees only its own package. These declarations put what it needs of package gort into go_asm.h.
type (
	context      gort.Context      //nolint:unused // by the assembly
	interruption gort.Interruption //nolint:unused // by the assembly
)

//nolint:unused // by the assembly
const (
	gStackHi    = gort.GStackHi
	gTopSP      = gort.GTopSP
	topControl  = gort.TopControl
	topSize     = gort.TopSize
	preemptRoom = gort.PreemptRoom
)

// contextSwitch is how the trampoline reaches gort.Switch, which is set after this package is initialised.
var contextSwitch = &gort.Switch

// tickHandler is how the signal handler reaches onTick. A call by name would go through a wrapper that the race
// detector instruments.
var tickHandler = onTick

// defaultAction is SIG_DFL, which the signal handler installs to let a foreign SIGALRM end the process.
var defaultAction sigaction

// Only the assembly reads these.
var _ = [...]any{&contextSwitch, &tickHandler, &defaultAction}

// signalCode returns the addresses of the assembly routines that Go never calls.
func signalCode() (restorer, trampoline uintptr)
