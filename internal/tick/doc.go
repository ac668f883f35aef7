// Package tick is weft's interrupt hardware: it stops a thread or coroutine between two instructions, and lets code hold
// that off. What happens after the stop is up to package core or package timer.
//
// The model is a processor with a timer interrupt.
//
//	a processor has          here it is
//	an interrupt line        a Line: one goroutine, locked to an OS thread that a POSIX timer is aimed at
//	the timer interrupt      a tick: SIGALRM to that OS thread
//	the interrupt flag       Control.Masks, a count that belongs to the thread or coroutine
//	a pending interrupt      the bit Pending in Line.Attention
//	the trap frame           Registers
//
// weft's own code runs in a [Section], which is masked and hidden from the race detector:
//
//	defer tick.Enter().Leave()
//
// # The life of a tick
//
// [Line.Arm] sets the timer. Its signal enters the assembly in signal_*.s, which finds the line (table.go) and calls
// onTick (handler.go). That sets Pending, and then one of three things happens.
//
//   - The running code can be interrupted. The handler makes it call the trampoline, which saves its registers and
//     switches to the context that [Line.Reload] named.
//   - It is masked. The [Control.Leave] that unmasks it sees Pending, and calls the line's [Server].
//   - It is at no safe point, or may hold a Go lock (golocks.go). The handler sets the timer again.
//
// Pending stays set until the line's owner calls [Line.Served].
//
// [Server] is the only way in which this package calls those above it. What it needs to know about the Go runtime it
// asks package gort.
package tick
