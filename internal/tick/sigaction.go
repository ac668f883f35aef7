package tick

import (
	"fmt"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
)

// SIGALRM belongs to the whole process. weft's handler keeps the ticks, and passes any other signal to the handler that
// it displaced: normally Go's own, which serves os/signal.
//
// C code may displace weft's handler in turn, and pass signals on to it, or put it back later. If weft then installed
// the same address again, the two would pass a signal to each other for ever. So the handler has one entry point for each
// handler that it displaces, and whoever saved an entry point gets the behaviour that it had then. As a last guard a
// signal collects a bit in si_errno at each entry, and if it comes round to the same one again it goes to the one before.
const maxEntries = 8

var (
	entries   [maxEntries]uintptr // the addresses of the entry points, which the assembly fills in
	displaced [maxEntries]uintptr // the handler that each one passes signals to
	inUse     int                 // how many have been installed
	entryLock gort.Lock
)

// sigaction is the kernel's struct sigaction.
type sigaction struct{ handler, flags, restorer, mask uintptr }

// rtSigaction is rt_sigaction(2) for SIGALRM. The pointers are converted in the call, as unsafe allows.
func rtSigaction(set, old *sigaction) error {
	const maskSize = 8
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGALRM), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), maskSize, 0, 0)
	if errno != 0 {
		return fmt.Errorf("sigaction(SIGALRM): %w", errno)
	}
	return nil
}

// KeepHandler installs the tick handler, or installs it again if os/signal or C code replaced it.
func KeepHandler() error {
	const (
		saSiginfo  = 0x4
		saRestorer = 0x04000000
		saOnstack  = 0x08000000
		saRestart  = 0x10000000
		needed     = saSiginfo | saOnstack | saRestart
	)
	entryLock.Lock()
	defer entryLock.Unlock()
	var old sigaction
	if err := rtSigaction(nil, &old); err != nil {
		return err
	}
	i := slices.Index(entries[:], old.handler)
	if i >= 0 && old.flags&needed == needed { // signal(3) would put it back without them
		return nil
	}
	if i < 0 {
		i = slices.Index(displaced[:inUse], old.handler)
	}
	if i < 0 {
		i = min(inUse, maxEntries-1)
		displaced[i], inUse = old.handler, i+1
	}
	restorer, _ := signalCode()
	return rtSigaction(&sigaction{entries[i], needed | saRestorer, restorer, ^uintptr(0)}, nil)
}
