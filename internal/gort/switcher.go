package gort

// A Switcher is the context switch. The root package implements it in assembly, and registers it when it is initialised.
type Switcher interface {
	// Code returns the addresses of the routines for Switch and Exit, which take Go's register convention.
	Code() (switchContext, exitContext uintptr)
	// Configure is called once, by the first Bind, before there is any stack to switch to.
	Configure(Findings)
	// AbortCoroutine does the work of the function of that name.
	AbortCoroutine(panicked any)
}

// Findings is what the context switch needs to know beyond this package's constants.
type Findings struct {
	StackGuard          uintptr // the distance from the low end of a stack at which a function asks for more
	GLabels, GRace      uintptr // offsets in g
	HookSlot, HookValue uintptr // the word at HookSlot is HookValue while the collector hook is in place
	Cycle               *uint64 // for the test in rule 1 of collector.go
	BeforeSwitch        uintptr // the assembly to call if that fails; see asm_amd64.s
}

var switcher Switcher

// Switch suspends the caller in from and continues to, which must be Saved. Exit does the same, but leaves from empty.
//
// They are variables so that a call goes straight to the assembly. Only RegisterSwitcher sets them.
var Switch, Exit func(from, to *Context)

// RegisterSwitcher makes s the context switch. It must be called before Bind.
func RegisterSwitcher(s Switcher) {
	switcher = s
	switchContext, exitContext := s.Code()
	MakeFunc(&Switch, switchContext)
	MakeFunc(&Exit, exitContext)
}

// AbortCoroutine ends the calling coroutine, as if its function had panicked with a value or, given nil,
// called runtime.Goexit. It does not return.
func AbortCoroutine(panicked any) { switcher.AbortCoroutine(panicked) }
