package ctest

// #include <stdint.h>
import "C"

import "runtime/cgo"

//export ctestCallback
func ctestCallback(callback C.uintptr_t) { cgo.Handle(callback).Value().(func())() }
