//go:build !race

package gort

import "unsafe"

// Race reports whether the race detector is built in. race.go describes the rest.
const Race = false

type RaceContext struct{}

func Go(fn func())                     { go fn() }
func RaceOrdered(start func())         { start() }
func RaceHide()                        {}
func RaceShow()                        {}
func RaceRelease(unsafe.Pointer)       {}
func RaceAcquire(unsafe.Pointer)       {}
func RaceStart(func()) RaceContext     { return RaceContext{} }
func (RaceContext) End(unsafe.Pointer) {}
func (*Context) SetRace(RaceContext)   {}

func raceFunctions() map[string]any { return nil }
func checkRaceDetector() error      { return nil }
func quietRace(uintptr)             {}
func onSystemStack(fn func())       { systemstack(fn) }
