package host

import (
	"time"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
)

// The hooks that start, end, yield and sleep.

const internal = "github.com/weft/weft/internal/"

// ownCode has the goroutines of the profiler, the tracer and os/signal too, each of which would hold a carrier for good.
var ownCode = gort.CodeNamed("runtime.", "runtime/pprof.StartCPUProfile", "runtime/trace.", "os/signal.Notify.", internal+"race.", internal+"gort.", internal+"wait.")

// hosted returns the calling thread, or nil if it is not hosted.
//
//go:norace
func hosted() *core.TCB { return ifHosted(core.Current()) }

//go:norace
func ifHosted(t *core.TCB) *core.TCB {
	if t == nil || t.Masks != 0 || t.Simulated && t.Runtime != home {
		return nil
	}
	return t
}

// hostedBy is valid because the top of a stack always names a Control.
//
//go:norace
//go:nocheckptr
func hostedBy(control unsafe.Pointer) *core.TCB {
	return ifHosted(core.TCBOf((*tick.Control)(control)))
}

//go:norace
func maySpin(control unsafe.Pointer) (worthwhile bool) {
	t := hostedBy(control)
	if t == nil {
		return true
	}
	race.Hide()
	worthwhile = t.Runtime.WorthSpinning()
	race.Show()
	return worthwhile
}

//go:norace
func isTied(locks uint32) bool {
	if tick.Current() == nil {
		return locks != 0
	}
	return hosted() == nil || locks > gort.BaseLocks
}

// goid tells apart the threads of different runtimes.
//
//go:norace
func goid(r *core.Runtime, id uint64) uint64 { return r.Number*1e12 + id }

//go:norace
func idOf(control unsafe.Pointer) uint64 {
	if t := hostedBy(control); t != nil {
		return goid(t.Runtime, t.Thread.ID)
	}
	return 0
}

//go:norace
func spawn(fn func()) bool {
	t := hosted()
	if t != nil {
		t.SpawnGuest(newGuest(t.Runtime, fn, fn))
	}
	return t != nil
}

func inject(fn, namedFor func()) { home.Inject(newGuest(home, fn, namedFor)) }

//go:norace
func newGuest(r *core.Runtime, fn, namedFor func()) *core.Thread {
	t := r.NewGuest(fn, r != home)
	if r.Config.Traced {
		t.OwnExtra().Name = functionAt(link.entryOf(namedFor))
	}
	return t
}

func goexit() {
	if t := core.Current(); t != nil {
		t.ExitIfGuest()
	}
}

// yield also lets simulated time pass, or a loop that yields until a sleeper has woken would never end.
//
//go:norace
func yield() bool {
	t := hosted()
	if t == nil {
		return false
	} else if t.Simulated {
		t.Runtime.Virtual.Spin(t)
	}
	core.Yield()
	return true
}

func sleep(nanoseconds int64) bool {
	if hosted() == nil {
		return false
	}
	uthread.Sleep(time.Duration(nanoseconds))
	return true
}

//go:norace
func takeTick() { tick.Current().Poll() }
