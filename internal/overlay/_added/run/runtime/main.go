package runtime

import (
	"internal/stringslite"
	"unsafe"
)

// The start of the program.

//go:linkname weft
var weft weftLink

// weftEarly is the host and all that it imports, each followed by a space. A file that is added to the main package sets it. A
// program without that file runs as Go would.
//
//go:linkname weftEarly
var weftEarly string

// weftStarted is set as the first thread starts, before any of the program's own code does.
var weftStarted bool

// weftInitDone lets the main goroutine go on, and tell C's OS threads that they may call Go.
var weftInitDone chan bool

// weftInit stands in for doInit. Only what the host needs is initialised on the main goroutine.
func weftInit(tasks []*initTask) {
	if weftEarly == "" || weftStarted {
		doInit(tasks)
		return
	}
	for _, t := range tasks {
		first := *(*uintptr)(add(unsafe.Pointer(t), unsafe.Sizeof(*t))) // the addresses of its functions follow a task
		if weftIsEarly(funcpkgpath(findfunc(first))) {
			doInit1(t)
		}
	}
	weft.weftServices = weftServices{weftDeliver, weftRunTimers, weftNextTimer, weftEpoll, weftPoll, weftSettle, weftQuiet, weftEntryOf, weftDie}
	weftInitDone = make(chan bool, 1)
	weftTasks = tasks
	weft.start(weftFirstThread)
	<-weftInitDone
}

var weftTasks []*initTask

func weftFirstThread() {
	sec, nsec, mono := time_now()
	weftWall, weftStarted = sec*1e9+int64(nsec)-mono, true
	doInit(weftTasks)
	weftInitDone <- true
	main := main_main // an indirect call, since the linker does not yet know where package main is
	main()
	weftReturned()
}

func weftIsEarly(path string) bool {
	for name, rest := "", weftEarly; rest != ""; {
		if name, rest, _ = stringslite.Cut(rest, " "); name == path {
			return true
		}
	}
	return false
}

// weftMain stands in for the main goroutine's call of main. That is the first thread's to make.
func weftMain(main func()) {
	if weftStarted {
		<-weftInitDone // for ever
	}
	main()
}
