package sync

import "unsafe"

//go:linkname weftRuntimeStep runtime.weftStep
//go:noescape
func weftRuntimeStep(operation string, object unsafe.Pointer)

func weftStep[T any](operation string, object *T) { weftRuntimeStep(operation, unsafe.Pointer(object)) }
