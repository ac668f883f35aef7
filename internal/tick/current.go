package tick

import "github.com/weft/weft/internal/gort"

// Current returns the Control that the calling stack obeys, or nil on a goroutine's own stack.
//
//go:norace
func Current() *Control { return throughCurrent(current) }

// Identity returns the Identity of Current, or Anonymous if there is none.
//
//go:norace
func Identity() uint64 { return throughIdentity(identity) }

// Masked reports whether the caller's ticks are held off.
//
//go:norace
func Masked() bool {
	c := Current()
	return c != nil && c.Masks != 0
}

// current and identity read the top of the running stack. They are assembly, so that no tick can move the caller to
// another g half way. Calling them through variables lets them use Go's register convention, which is cheaper than
// the one for assembly that is declared in Go.
var (
	current  func() *Control
	identity func() uint64
)

// currentCode returns the addresses of that assembly.
func currentCode() (current, identity uintptr)

func init() {
	currentPC, identityPC := currentCode()
	gort.MakeFunc(&current, currentPC)
	gort.MakeFunc(&identity, identityPC)
}

// A call through a parameter leaves room for Current and its callers to be inlined; see gort.Rarely.

//go:norace
func throughCurrent(current func() *Control) *Control { return current() }

//go:norace
func throughIdentity(identity func() uint64) uint64 { return identity() }
