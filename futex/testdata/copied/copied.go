// Package copied copies every lock, for go vet to complain about.
package copied

import "github.com/weft/weft/futex"

func mutex(futex.Mutex)            {}
func counting(futex.CountingMutex) {}
func twoPhase(futex.TwoPhaseMutex) {}
func shared(futex.SharedMutex)     {}
func cond(futex.Cond)              {}
