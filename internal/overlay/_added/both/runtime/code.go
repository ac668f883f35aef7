package runtime

import (
	"internal/stringslite"
	"unsafe"
)

// weftEntryOf returns the address of the function that a go statement calls.
func weftEntryOf(fn func()) uintptr { return startPCForTrace((*(**funcval)(unsafe.Pointer(&fn))).fn) }

// weftIsWefts reports whether gp is a carrier, or another goroutine that weft has started for itself.
func weftIsWefts(gp *g) bool {
	return stringslite.HasSuffix(funcpkgpath(findfunc(gp.gopc)), "/internal/race") // see race.Go
}
