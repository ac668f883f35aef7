package gort

import (
	"fmt"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"unsafe"

	"github.com/weft/weft/internal/race"
)

// Functions of the runtime that no linkname reaches. bindFunctions finds them in the function table.
var (
	stackalloc       func(size uint32) (lo, hi uintptr)
	stackfree        func(lo, hi uintptr)
	spanOfHeap       func(addr uintptr) (span uintptr)
	isAsyncSafePoint func(g, pc, sp, lr uintptr) (safe bool, resumePC uintptr)
	forEachGRace     func(visit func(g uintptr))
	waitReasonString func(reason uint8) string
	pcvalue          func(f funcInfo, table uint32, pc uintptr, strict bool) (int32, uintptr)
	unwindm          func(restore *bool)
	newproc1         func(fn, parent, pc uintptr, parked bool, reason uint8) (g uintptr)
	ready            func(g uintptr, skip int, next bool)

	// The collector's. work is a *gcWork, and a gcTrigger is passed as its three fields.
	scanstack        func(g, work uintptr) (bytes int64)
	scanConservative func(start, size, mask, work, state uintptr)
	gcBeginWork      func()
	gcEndWork        func() (last bool)
	gcFlushBgCredit  func(bytes int64)
	gcMarkDone       func()
	gcStart          func(kind int, now int64, n uint32)
	semrelease       func(addr uintptr, handoff bool, skip int)

	// The tracer's functions take a traceLocker, which is passed as its two fields: an m and a generation.
	traceAcquire  func() (m, generation uintptr)
	traceRelease  func(m, generation uintptr)
	traceGoUnpark func(m, generation, g uintptr, skip int)
	traceGoPark   func(m, generation uintptr, reason uint8, skip int)
	traceGoStart  func(m, generation uintptr)

	systemstackPC  uintptr // called with the assembly convention
	asyncPreemptPC uintptr
	corostartPC    uintptr // 0 in a program that does not use iter.Pull
)

// inlinable lists those that a profile-guided build may inline into all their callers, and so leave out. Their variables are then
// nil. Without scanstack, stacks are scanned conservatively. Without one of the others, they are scanned with the world stopped.
var inlinable = []string{"runtime.scanstack", "runtime.gcBeginWork", "runtime.gcEndWork", "runtime.gcFlushBgCredit", "runtime.gcMarkDone"}

// funcInfo has the layout of the runtime's type of that name.
type funcInfo struct {
	fn     *runtime.Func // nil for an address outside Go code
	module unsafe.Pointer
}

//go:linkname findfunc runtime.findfunc
func findfunc(pc uintptr) funcInfo

// Nanotime reads the monotonic clock.
//
//go:linkname Nanotime runtime.nanotime
func Nanotime() int64

// procPin keeps the caller on its m and P until procUnpin. The world cannot be stopped meanwhile, so no collection starts
// or ends.
//
//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// systemstack is the runtime's. Call it through onSystemStack.
//
//go:noescape
func systemstack(fn func())

// MakeFunc sets *fn, a variable of function type, to call the code at pc with Go's register convention.
//
//go:nocheckptr
func MakeFunc(fn any, pc uintptr) {
	*(**uintptr)(reflect.ValueOf(fn).UnsafePointer()) = &pc // a func value points to its code address
}

// addressRange is the addresses from start up to end.
type addressRange struct{ start, end uintptr }

//go:norace
func (r addressRange) contains(pc uintptr) bool { return pc-r.start < r.end-r.start }

// functionAlign divides the address of every function.
const functionAlign = 16

// eachFunction visits the function table in address order.
func eachFunction(visit func(name string, code addressRange)) {
	pc := reflect.ValueOf(runtime.GC).Pointer()
	for findfunc(pc-functionAlign).fn != nil {
		pc -= functionAlign
	}
	for fn := findfunc(pc).fn; fn != nil; fn = findfunc(pc).fn {
		code := functionAt(pc)
		visit(fn.Name(), code)
		pc = code.end
	}
}

// functionAt returns the code of the function that starts at pc, with the padding after it.
func functionAt(pc uintptr) addressRange {
	code := addressRange{pc, pc + functionAlign}
	for fn := findfunc(pc).fn; findfunc(code.end).fn == fn; {
		code.end += functionAlign
	}
	return code
}

// bindFunctions sets the variables above and fills in every Code, in one walk of the function table.
func bindFunctions() error {
	return bindByName(namedCode, map[string]any{
		"runtime.stackalloc":        &stackalloc,
		"runtime.stackfree":         &stackfree,
		"runtime.spanOfHeap":        &spanOfHeap,
		"runtime.isAsyncSafePoint":  &isAsyncSafePoint,
		"runtime.forEachGRace":      &forEachGRace,
		"runtime.waitReason.String": &waitReasonString,
		"runtime.systemstack":       &systemstackPC,
		"runtime.pcvalue":           &pcvalue,
		"runtime.unwindm":           &unwindm,
		"runtime.newproc1":          &newproc1,
		"runtime.ready":             &ready,

		"runtime.scanstack":        &scanstack,
		"runtime.scanConservative": &scanConservative,
		"runtime.gcBeginWork":      &gcBeginWork,
		"runtime.gcEndWork":        &gcEndWork,
		"runtime.gcFlushBgCredit":  &gcFlushBgCredit,
		"runtime.gcMarkDone":       &gcMarkDone,
		"runtime.gcStart":          &gcStart,
		"runtime.semrelease1":      &semrelease,
		"runtime.asyncPreempt":     &asyncPreemptPC,

		"runtime.traceAcquireEnabled":  &traceAcquire,
		"runtime.traceRelease":         &traceRelease,
		"runtime.traceLocker.GoUnpark": &traceGoUnpark,
		"runtime.traceLocker.GoPark":   &traceGoPark,
		"runtime.traceLocker.GoStart":  &traceGoStart,
	}, race.RuntimeFunctions())
}

// bindByName sets each function variable to the Go function of that name, and each uintptr to the address of
// the assembly one. It also fills in each Code.
func bindByName(named []*Code, sets ...map[string]any) error {
	wanted := map[string]any{}
	for _, set := range sets {
		maps.Copy(wanted, set)
	}
	var callbacks bool
	eachFunction(func(name string, code addressRange) {
		for _, c := range named {
			c.consider(name, code)
		}
		if !strings.HasPrefix(name, "runtime.") {
			return
		}
		// A function may have a wrapper of the same name for the other calling convention.
		file, _ := findfunc(code.start).fn.FileLine(code.start)
		fn, ok := wanted[name]
		switch pc, assembly := fn.(*uintptr); {
		case assembly && strings.HasSuffix(file, ".s"):
			*pc = code.start
			delete(wanted, name)
		case ok && !assembly && strings.HasSuffix(file, ".go"):
			MakeFunc(fn, code.start)
			delete(wanted, name)
		case name == "runtime.corostart":
			corostartPC = code.start
		case name == "runtime.cgocallbackg1":
			callbacks = true
		}
	})
	if !callbacks { // C never calls Go in this program, so the linker has left out unwindm
		delete(wanted, "runtime.unwindm")
	}
	for _, name := range inlinable {
		delete(wanted, name)
	}
	if len(wanted) > 0 {
		return fmt.Errorf("function %s is missing", strings.Join(slices.Sorted(maps.Keys(wanted)), ", "))
	}
	return nil
}
