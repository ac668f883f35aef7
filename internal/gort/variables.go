package gort

import (
	"errors"
	"reflect"
	"runtime"
)

// The addresses of two variables of the runtime, which no table lists. They are found in the code of functions that take them.
var (
	markDoneSema  uintptr // work.markDoneSema
	stackScanWork uintptr // gcController.stackScanWork
)

func bindVariables() error {
	module := uintptr(findfunc(reflect.ValueOf(runtime.GC).Pointer()).module)
	bss := addressRange{load(module + off.moduleBSS), load(module + off.moduleBSSEnd)}
	plainBSS := addressRange{load(module + off.modulePlainBSS), load(module + off.modulePlainBSSEnd)}

	// gcStart takes work.startSema, and gcMarkDone the word after it.
	starting := addressesTakenBy(gcStart)
	markDoneSema = onlyAddress(addressesTakenBy(gcMarkDone), func(addr uintptr) bool {
		return bss.contains(addr) && starting[addr-4] && load32(addr) <= 1
	})
	if markDoneSema == 0 {
		return errors.New("variable runtime.work.markDoneSema is missing")
	}

	// markroot counts its work in stackScanWork or in the word after it. Three words earlier is the size of the program's globals.
	counters := addressesTakenBy(markroot)
	stackScanWork = onlyAddress(counters, func(addr uintptr) bool {
		return plainBSS.contains(addr) && counters[addr+wordSize] && load(addr-3*wordSize) >= bss.end-bss.start
	})
	if stackScanWork == 0 {
		return errors.New("variable runtime.gcController.stackScanWork is missing")
	}
	return nil
}

// addressesTakenBy returns the constant addresses that a function computes, and perhaps a few that it does not.
func addressesTakenBy(fn any) map[uintptr]bool {
	addresses := map[uintptr]bool{}
	code := functionAt(reflect.ValueOf(fn).Pointer())
	for pc := code.start; pc+8 <= code.end; pc += instructionAlign {
		if addr := addressTakenAt(pc); addr != 0 {
			addresses[addr] = true
		}
	}
	return addresses
}

// onlyAddress returns the one that fits, or 0 if none or several do.
func onlyAddress(addresses map[uintptr]bool, fits func(uintptr) bool) (only uintptr) {
	for addr := range addresses {
		if fits(addr) {
			if only != 0 {
				return 0
			}
			only = addr
		}
	}
	return only
}
