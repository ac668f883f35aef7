// Package weft switches between stacks of ordinary Go code without goroutines.
//
// A [Coroutine] has a stack of its own and no g: it runs on the goroutine that resumes it, until it
// calls [Suspend]. Its stack grows like any other and the collector sees it, so the code on it may
// allocate, defer, panic and block.
//
// This package is the lowest of weft's, and works alone. Package timer adds preemption, package uthread
// adds threads and schedulers, and package sync2 adds locks.
package weft
