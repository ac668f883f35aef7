package gort

import (
	"errors"
	"reflect"
	"runtime"
)

// The addresses of two variables of the runtime, which no table lists. They are found in the code of functions that take them.
var (
	gcController uintptr
	markDoneSema uintptr // in work; 0 if the scanner lacks one of the functions that it needs
)

func bindVariables() error {
	module, bss := runtimeModule()
	plainBSS := addressRange{load(module + off.modulePlainBSS), load(module + off.modulePlainBSSEnd)}

	starting := addressesTakenBy(gcStart)

	// gcStart takes gcController, which is known by its field for the size of the program's globals.
	var globals uintptr
	for m := module; m != 0; m = load(m + off.moduleNext) {
		globals += load(m+off.moduleDataEnd) - load(m+off.moduleData) + load(m+off.moduleBSSEnd) - load(m+off.moduleBSS)
	}
	gcController = onlyAddress(starting, func(addr uintptr) bool {
		return plainBSS.contains(addr) && plainBSS.contains(addr+stackScanWork) && load(addr+globalsScan) == globals
	})
	if gcController == 0 {
		return errors.New("variable runtime.gcController is missing")
	}

	if gcMarkDone == nil || gcBeginWork == nil || gcEndWork == nil || gcFlushBgCredit == nil {
		return nil
	}
	// gcStart takes work.startSema, and gcMarkDone the word after it.
	markDoneSema = onlyAddress(addressesTakenBy(gcMarkDone), func(addr uintptr) bool {
		return bss.contains(addr) && starting[addr-4] && load32(addr) <= 1
	})
	if markDoneSema == 0 {
		return errors.New("variable runtime.work.markDoneSema is missing")
	}
	return nil
}

// runtimeModule returns the address of the runtime's moduledata, and where its variables are that start as zero and hold pointers.
func runtimeModule() (module uintptr, bss addressRange) {
	module = uintptr(findfunc(reflect.ValueOf(runtime.GC).Pointer()).module)
	return module, addressRange{load(module + off.moduleBSS), load(module + off.moduleBSSEnd)}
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
