package gort

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	_ "github.com/weft/weft/internal/platform" // refuses an unsupported system
)

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

// FutexWaitPrivate is the futex operation that sleeps on a word of this process alone.
const FutexWaitPrivate = 128

// FutexSleep makes a futex(2) call that is expected to sleep. The caller's P goes to other
// goroutines at once; after an ordinary system call they would wait up to 10 ms for it.
//
// The stack cannot move between the two runtime calls, so the addresses stay valid.
//
//go:nosplit
//go:norace
//go:nocheckptr
func FutexSleep(word *uint32, op uintptr, val uint32, timeout *unix.Timespec) unix.Errno {
	entersyscallblock()
	_, _, errno := unix.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), op, uintptr(val), uintptr(unsafe.Pointer(timeout)), 0, 0)
	exitsyscall()
	return errno
}

// PollSleep is FutexSleep for ppoll(2). timeout may be nil.
//
//go:nosplit
//go:norace
//go:nocheckptr
func PollSleep(fds *[2]unix.PollFd, timeout *unix.Timespec) {
	entersyscallblock()
	_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(fds)), uintptr(len(fds)), uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	exitsyscall()
}

// HasChildren reports whether the caller's OS thread may be the parent of a process. Linux tells such a child of its
// parent's death, if it has asked, when that OS thread ends.
func HasChildren() bool {
	const options = unix.WEXITED | unix.WNOHANG | unix.WNOWAIT | unix.WNOTHREAD | unix.WALL
	return !errors.Is(unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), options, nil), unix.ECHILD)
}
