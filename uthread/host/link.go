package host

import "unsafe"

// The overlay adds this file to package runtime as well, so the two agree on these types. That is why their names say weft.

// A weftLink is all that the runtime and the host know of each other.
type weftLink struct {
	weftHooks
	weftServices

	bell   uint32 // a futex word; the runtime makes it 1 when it has left something for deliver or alarm
	signal uint32 // one that is to end the program, once the host has had its say; 0 if there is none
	// The signals that the host wants a say in, a bit for each.
	lastWords uint64
}

// weftHooks is what the runtime calls. Those that can switch threads are only called on a goroutine's or a thread's own stack, with
// no lock of the runtime's held. A thread is "hosted" unless it is masked, or is in a simulation that the program itself has started.
type weftHooks struct {
	// start runs main as the first thread, and returns at once.
	start func(main func())
	// exiting is called once, before the program ends with a status. It returns the status to use.
	exiting func(status int) int

	// These never switch.

	// isOwn reports whether code is the runtime's or weft's, whose go statements and yields keep their meaning.
	isOwn func(pc uintptr) bool
	// self returns the caller's record, or nil if it is not hosted. control, here and below, is from the top of its stack.
	self func(control unsafe.Pointer) *weftThread
	// idOf returns the number of a thread, or 0 if it is not hosted.
	idOf func(control unsafe.Pointer) uint64
	// isTied reports whether the caller, whose OS thread is locked so many times, has locked it itself or is a thread that is not hosted.
	isTied func(locks uint32) bool
	// clock is package time's monotonic clock. It is nil if that is the real one.
	clock func() int64
	// roughNow is a clock that may be a millisecond behind.
	roughNow func() int64
	// maySpin reports whether another CPU is busy, and the caller's has nothing better to do.
	maySpin func(control unsafe.Pointer) bool

	// These report false, and do nothing, if the caller is not hosted.

	spawn func(fn func()) bool
	ready func(control unsafe.Pointer, t *weftThread, mayYield bool) bool
	sleep func(nanoseconds int64) bool
	yield func() bool
	// watch has the caller's CPUs poll the network until its next park is over. It may also fail.
	watch func(t *weftThread) bool

	// park returns once t, which is the caller, has been given to ready or wake. That may have happened already.
	park func(t *weftThread, reason uint8, alarmIsStale bool)
	// inject and wake are spawn and ready for deliver.
	inject func(fn, namedFor func())
	wake   func(t *weftThread)
	// alarm arranges a call of runTimers for nextTimer.
	alarm func()
	// tick takes a tick that is pending.
	tick func()
	// goexit ends the caller, if it is a thread that a go statement started. Its deferred calls have run.
	goexit func()

	// These stand in for runtime.NumGoroutine, for all but the caller's part of runtime.Stack, and for the goroutine profile.
	count   func() int
	stacks  func() string
	profile func() [][]uintptr
}

// weftServices is what the host calls.
type weftServices struct {
	// deliver passes on the wake-ups and go statements that could not call ready or spawn.
	deliver func()
	// runTimers fires those of package time's timers that are due. nextTimer returns when the next is, on that package's clock, or 0.
	runTimers func()
	nextTimer func() int64
	// epoll returns the descriptor of Go's network poller, and poll wakes whoever that has events for.
	epoll func() int
	poll  func()
	// settle is poll, and also waits until the events that Go has taken are in the mail.
	settle func()
	// quiet reports whether nothing that the runtime knows of will wake a thread.
	quiet func() bool
	// entryOf returns the address of the function that a go statement calls.
	entryOf func(fn func()) uintptr
	// die sends the program the signal in weftLink.signal again.
	die func()
}

// A weftThread is the start of the host's record of a thread that has waited in Go.
type weftThread struct {
	shadow unsafe.Pointer // the runtime's
	daemon bool           // its runtime will drop it where it stands
}
