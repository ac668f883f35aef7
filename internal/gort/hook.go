package gort

import (
	"errors"
	"os"
	"reflect"
	"runtime"
	"sync/atomic"
	"unsafe"
)

// The runtime calls one registered function as each cycle starts. It is meant for sync.Pool, and a few
// libraries take it too. weft calls whichever function it displaced, and takes the slot back if it is
// displaced in turn.

//go:linkname registerPoolCleanup sync.runtime_registerPoolCleanup
func registerPoolCleanup(func())

//go:linkname poolCleanup sync.poolCleanup
func poolCleanup()

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// hookSlot is the address of the runtime's variable, and hookValue what it holds while the hook is weft's.
var hookSlot, hookValue uintptr

var hook struct {
	lock      Lock
	displaced func()
	cycles    uint32 // how many cycles had started when it last ran
	off       bool   // for the test that shows what the hook prevents
}

//go:norace
func onCycleStart() {
	hook.displaced()
	hook.cycles++
	if !hook.off {
		onSystemStack(scanContexts)
	}
}

// DisableHook blinds the collector to weft stacks. It exists so that a test can see the damage.
func DisableHook() { hook.off = true }

// installHook registers the hook, and finds the slot by looking for the word that changed.
//
//go:norace
func installHook() error {
	module := uintptr(findfunc(reflect.ValueOf(runtime.GC).Pointer()).module)
	start, end := load(module+off.moduleBSS), load(module+off.moduleBSSEnd)
	before := make([]uintptr, min(end-start, 1<<20)/wordSize) // the linker puts small variables first
	fn := onCycleStart
	hookValue = load(uintptr(unsafe.Pointer(&fn)))
	hook.displaced = poolCleanup

	procPin() // no cycle starts until the displaced function is known
	for i := range before {
		before[i] = load(start + uintptr(i)*wordSize)
	}
	registerPoolCleanup(fn)
	for i, old := range before {
		if addr := start + uintptr(i)*wordSize; load(addr) == hookValue && addr != uintptr(unsafe.Pointer(&hookValue)) {
			hookSlot = addr
			if old != 0 {
				hook.displaced = funcAt(old)
			}
		}
	}
	procUnpin()
	if hookSlot == 0 {
		return errors.New("variable runtime.poolcleanup is missing")
	}
	countCycles()
	afterEachCycle()
	return nil
}

//go:norace
//go:nocheckptr
func funcAt(value uintptr) func() { return *(*func())(unsafe.Pointer(&value)) }

// countCycles brings hook.cycles up to date and reports whether it had missed any.
//
//go:norace
func countCycles() (missed bool) {
	var stats runtime.MemStats
	for {
		seen, marking := atomic.LoadUint32(&hook.cycles), writeBarrier.enabled
		runtime.ReadMemStats(&stats)
		started := stats.NumGC
		if marking {
			started++
		}
		if marking == writeBarrier.enabled && atomic.CompareAndSwapUint32(&hook.cycles, seen, started) {
			return started != seen
		}
	}
}

// KeepHook takes the slot back from a library that has registered its own function. If a cycle started
// in between, objects that only weft stacks refer to may be gone, and the program must stop.
//
//go:norace
func KeepHook() {
	if load(hookSlot) != hookValue {
		retakeHook()
	}
}

//go:norace
func retakeHook() {
	defer Enter().Leave()
	hook.lock.Lock()
	if other := load(hookSlot); other != hookValue {
		inUse := Registered() > 0 // once the hook is back, others may register
		hook.displaced = funcAt(other)
		registerPoolCleanup(onCycleStart)
		if countCycles() && inUse {
			fatal("another library called sync.runtime_registerPoolCleanup while weft was in use, " +
				"so a collection did not see the stacks of threads; make that call before weft's first use")
		}
	}
	hook.lock.Unlock()
}

// fatal ends the program where going on would corrupt memory.
func fatal(message string) {
	_, _ = os.Stderr.WriteString("fatal error: weft: " + message + "\n")
	os.Exit(2)
}
