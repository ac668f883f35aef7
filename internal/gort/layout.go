package gort

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"unsafe"
)

// Offsets in g and m that fast paths use as constants. bindLayout confirms each by name.
const (
	GStackLo      = 0
	GStackHi      = 8
	GGuard        = 16
	GPanic        = 32
	gDefer        = 40
	GM            = 48
	GTopSP        = 128
	GPanicOnFault = 181
	gRaceIgnore   = 188
	GInherited    = 217
	GSecret       = 228
	MCgoCalls     = 328
)

// Offsets in g that differ between versions and that the switch needs.
var gLabels, gRace uintptr

// Offsets of the other fields that weft uses, each named for its struct and then its field.
var off struct {
	gSchedSP, gSchedBP, gStatus, gID, gParentID, gStartPC                      uintptr
	gWaitReason, gWaiting, gScanDone, gNoCallback, gCoroArg, gStops, gTraceSeq uintptr
	gBubble, gSchedPC, gParkingOnChan                                          uintptr
	mG0, mSignalG, mCurG, mP, mLockedExt, mLockedInt, mRand, mSyscallTick      uintptr
	mExtra, mProfileHz, mLockedG, mTraceBuffers, mVDSO                         uintptr
	pWork, pGoidCache, pSchedTick                                              uintptr
	sudogElem, coroG, coroM, moduleBSS, moduleBSSEnd                           uintptr
	moduleData, moduleDataEnd, modulePlainBSS, modulePlainBSSEnd, moduleNext   uintptr
	gTickMissed                                                                uintptr // 0 without the overlay of cmd/weft
	deferLink                                                                  uintptr
}

//go:linkname typelinks reflect.typelinks
func typelinks() ([]unsafe.Pointer, [][]int32)

// runtimeType finds the descriptor of a type of package runtime. The linker lists only unnamed types, as offsets into a
// read-only section, so it looks for a pointer to the type.
//
//go:nocheckptr
func runtimeType(name string) (reflect.Type, error) {
	sections, offsets := typelinks()
	for _, offset := range offsets[0] {
		var value any // an interface is a type and a value; only the type is set, and only that is read
		(*[2]unsafe.Pointer)(unsafe.Pointer(&value))[0] = unsafe.Add(sections[0], offset)
		if t := reflect.TypeOf(value); t.Kind() == reflect.Pointer && t.String() == "*runtime."+name {
			return t.Elem(), nil
		}
	}
	return nil, fmt.Errorf("type runtime.%s is missing", name)
}

// A structure is a runtime struct type in which fields are looked up. Failures collect in errs.
type structure struct {
	typ  reflect.Type // nil after a failure
	errs *[]error
}

func (s structure) find(path string) (offset uintptr, typ reflect.Type) {
	if typ = s.typ; typ == nil {
		return 0, nil
	}
	for name := range strings.SplitSeq(path, ".") {
		var field reflect.StructField
		found := false
		if typ.Kind() == reflect.Struct {
			field, found = typ.FieldByName(name)
		}
		if !found {
			*s.errs = append(*s.errs, fmt.Errorf("field %v.%s is missing", s.typ, path))
			return 0, nil
		}
		offset, typ = offset+field.Offset, field.Type
	}
	return offset, typ
}

// offset returns where a field is, and insists that it has at least size bytes.
func (s structure) offset(path string, size uintptr) uintptr {
	offset, typ := s.find(path)
	if typ != nil && typ.Size() < size {
		*s.errs = append(*s.errs, fmt.Errorf("field %v.%s has %d bytes, not %d", s.typ, path, typ.Size(), size))
	}
	return offset
}

// expect insists that a field is at a given offset.
func (s structure) expect(path string, want uintptr) {
	if offset, typ := s.find(path); typ != nil && offset != want {
		*s.errs = append(*s.errs, fmt.Errorf("field %v.%s is at offset %d, not %d", s.typ, path, offset, want))
	}
}

// follow returns the structure that a pointer field points to.
func (s structure) follow(path string) structure {
	_, typ := s.find(path)
	if typ != nil && typ.Kind() == reflect.Pointer {
		typ = typ.Elem()
	}
	return structure{typ, s.errs}
}

var layoutOnce = sync.OnceValue(bindLayout)

func bindLayout() error {
	var errs []error
	named := func(name string) structure {
		typ, err := runtimeType(name)
		errs = append(errs, err)
		return structure{typ, &errs}
	}

	g := named("g")
	g.expect("stack.lo", GStackLo)
	g.expect("stack.hi", GStackHi)
	g.expect("stackguard0", GGuard)
	g.expect("_panic", GPanic)
	g.expect("_defer", gDefer)
	g.expect("stktopsp", GTopSP)
	gLabels, gRace = g.offset("labels", 8), g.offset("racectx", 8)
	g.expect("m", GM)
	g.expect("paniconfault", GPanicOnFault)
	g.expect("raceignore", gRaceIgnore)
	g.expect("fipsOnlyBypass", GInherited)
	g.expect("ditWanted", GInherited+1)
	g.expect("secret", GSecret)
	off.gParkingOnChan, off.gTraceSeq = g.offset("parkingOnChan", 1), g.offset("trace.traceSchedResourceState.seq", 16)
	off.gSchedSP, off.gSchedPC = g.offset("sched.sp", 8), g.offset("sched.pc", 8)
	off.gSchedBP, off.gBubble = g.offset("sched.bp", 8), g.offset("bubble", 8)
	off.gStatus, off.gWaitReason = g.offset("atomicstatus", 4), g.offset("waitreason", 1)
	off.gID, off.gParentID, off.gStartPC = g.offset("goid", 8), g.offset("parentGoid", 8), g.offset("startpc", 8)
	off.gWaiting, off.gCoroArg = g.offset("waiting", 8), g.offset("coroarg", 8)
	off.gScanDone, off.gNoCallback = g.offset("gcscandone", 1), g.offset("nocgocallback", 1)
	off.gStops = g.offset("trackingSeq", 1)
	off.gTickMissed, _ = structure{g.typ, new([]error)}.find("weftTickMissed")
	if g.typ != nil && g.typ.Size() > mockGSize {
		errs = append(errs, fmt.Errorf("type runtime.g has %d bytes, more than %d", g.typ.Size(), mockGSize))
	}
	off.deferLink = g.follow("_defer").offset("link", 8)
	off.sudogElem = g.follow("waiting").offset("elem.vu", 8)
	coro := g.follow("coroarg")
	off.coroG, off.coroM = coro.offset("gp", 8), coro.offset("mp", 8)

	m := g.follow("m")
	off.mG0, off.mSignalG, off.mCurG = m.offset("g0", 8), m.offset("gsignal", 8), m.offset("curg", 8)
	off.mP, off.mRand = m.offset("p", 8), m.offset("cheaprand", 4)
	if off.gTickMissed != 0 { // the overlay counts iterators, so a select need not look like the birth of one
		off.mRand = m.offset("weftCoros", 4)
	}
	off.mLockedExt, off.mSyscallTick = m.offset("lockedExt", 4), m.offset("syscalltick", 4)
	off.mLockedInt = off.mLockedExt + 4
	m.expect("lockedInt", off.mLockedInt)
	off.mTraceBuffers, off.mVDSO = m.offset("trace.buf", 32), m.offset("vdsoSP", 8)
	m.expect("trace.link", off.mTraceBuffers+32)
	m.expect("ncgo", MCgoCalls)
	off.mExtra, off.mProfileHz, off.mLockedG = m.offset("isextra", 1), m.offset("profilehz", 4), m.offset("lockedg", 8)

	p := named("p")
	off.pWork = p.offset("gcw", 8)
	off.pGoidCache, off.pSchedTick = p.offset("goidcache", 8), p.offset("schedtick", 4)

	module := named("moduledata")
	off.moduleBSS, off.moduleBSSEnd = module.offset("bss", 8), module.offset("ebss", 8)
	off.modulePlainBSS, off.modulePlainBSSEnd = module.offset("noptrbss", 8), module.offset("enoptrbss", 8)
	off.moduleData, off.moduleDataEnd, off.moduleNext = module.offset("data", 8), module.offset("edata", 8), module.offset("next", 8)
	return errors.Join(errs...)
}
