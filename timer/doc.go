// Package timer is weft's interrupt controller: it masks SIGALRM ticks, and delivers them to a handler
// of your own.
//
// A tick can interrupt a thread or a coroutine at almost any instruction. [Mask] holds ticks off, as
// disabling interrupts does in a kernel, and on one CPU that is enough to make a section atomic:
//
//	defer timer.Mask().Restore()
//
// The mask is a counter that belongs to the thread, so masking makes no system call. A thread may block
// or yield while masked and resumes masked; other threads run meanwhile, with masks of their own.
//
// Package uthread runs its own ticks. [Start] is for building a dispatcher from coroutines instead.
package timer
