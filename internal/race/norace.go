//go:build !race

package race

import "unsafe"

// Enabled reports whether the race detector is built in. The files for -race describe the rest.
const Enabled = false

type Context struct{}

func Errors() int            { return 0 }
func Hide()                  {}
func Show()                  {}
func Release(unsafe.Pointer) {}
func Acquire(unsafe.Pointer) {}
func Wrote[T any](*T)        {}
func Ordered(start func())   { start() }

//go:noinline
func Go(fn func()) { go fn() }

func Start(func()) Context         { return Context{} }
func Ignored() Context             { return Context{} }
func (Context) Address() uintptr   { return 0 }
func (Context) End(unsafe.Pointer) {}

func Init(uintptr) error               { return nil }
func RuntimeFunctions() map[string]any { return nil }
