package gort

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/weft/weft/internal/fence"
	"github.com/weft/weft/internal/race"
)

// The runtime calls one registered function as each collection starts, with the world stopped. The slot is meant for
// sync.Pool, and a few libraries take it too. weft puts its hook there. The hook calls whichever function it displaced,
// and weft takes the slot back if it is displaced in turn.

//go:linkname registerPoolCleanup sync.runtime_registerPoolCleanup
func registerPoolCleanup(func())

//go:linkname poolCleanup sync.poolCleanup
func poolCleanup()

// hookSlot is the address of the runtime's variable, and hookValue what it holds while the hook is weft's.
var hookSlot, hookValue uintptr

var hook struct {
	lock        Lock
	displaced   func()
	collections uint32 // how many collections had started when it last ran
	retaking    bool   // it has been lost, and whether it missed a collection is not yet known
	off         bool   // for the test that shows what the hook prevents
}

// onCollection is the hook.
//
//go:norace
func onCollection() {
	hook.displaced()
	hook.collections++
	cycle++
	if !hook.off {
		race.Hide()
		beginScan()
		race.Show()
	}
}

// DisableHook blinds the collector to weft stacks. It exists so that a test can see the damage.
func DisableHook() { hook.off = true }

// installHook registers the hook, and finds the slot, which has no linkname, by looking for the word of the runtime's
// variables that changed.
//
//go:norace
func installHook() error {
	_, bss := runtimeModule()
	start, end := bss.start, bss.end
	before := make([]uintptr, min(end-start, 1<<20)/wordSize) // the linker puts small variables first
	fn := onCollection
	hookValue = load(uintptr(unsafe.Pointer(&fn))) // a func value is one word, and that of a plain function is static
	hook.displaced = poolCleanup

	procPin() // no collection starts until the displaced function is known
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
	countCollections()
	afterEachCollection()
	return nil
}

// funcAt returns the function that a word of the slot stands for. That is valid because the slot is a func variable.
//
//go:norace
//go:nocheckptr
func funcAt(value uintptr) func() { return *(*func())(unsafe.Pointer(&value)) }

// countCollections brings hook.collections up to date and reports whether any collection has started without the hook.
//
//go:norace
func countCollections() (missed bool) {
	var stats runtime.MemStats
	for {
		seen, marking := atomic.LoadUint32(&hook.collections), writeBarrier.enabled
		runtime.ReadMemStats(&stats)
		started := stats.NumGC
		if marking {
			started++
		}
		if marking == writeBarrier.enabled && atomic.CompareAndSwapUint32(&hook.collections, seen, started) {
			return started != seen
		}
	}
}

// KeepHook takes the slot back from a library that has registered its own function. If a collection started
// in between, objects that only weft stacks refer to may be gone, and the program must stop.
// On a weft stack the caller must be masked.
//
//go:norace
func KeepHook() {
	if HookIsLost() {
		retakeHook()
	}
}

// HookIsLost reports whether KeepHook has anything to do. It needs no mask.
//
//go:norace
func HookIsLost() bool { return load(hookSlot) != hookValue }

// mayHaveMissedCollection is true until KeepHook has made sure that none has been.
//
//go:norace
func mayHaveMissedCollection() bool {
	lost := HookIsLost()
	fence.Load()
	return lost || hook.retaking
}

//go:norace
func retakeHook() {
	race.Hide()
	defer race.Show()
	hook.lock.Lock()
	if other := load(hookSlot); other != hookValue {
		inUse := Registered() > 0 // once the hook is back, others may register
		hook.displaced, hook.retaking = funcAt(other), true
		fence.Store()
		registerPoolCleanup(onCollection)
		if countCollections() && inUse {
			fatal("another library called sync.runtime_registerPoolCleanup while weft was in use, " +
				"so a collection did not see the stacks of threads; make that call before weft's first use")
		}
		hook.retaking = false
	}
	hook.lock.Unlock()
}

// afterEachCollection calls KeepHook whenever a collection has ended, by attaching it to an object that is garbage.
func afterEachCollection() {
	runtime.AddCleanup(new(*byte), func(struct{}) {
		race.Hide()
		defer race.Show()
		KeepHook()
		afterEachCollection()
	}, struct{}{})
}

// fatal ends the program where going on would corrupt memory.
func fatal(message string) {
	_, _ = os.Stderr.WriteString("fatal error: weft: " + message + "\n")
	os.Exit(2)
}
