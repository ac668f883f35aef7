package gort

import (
	"fmt"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SIGALRM belongs to the whole process. weft's handler keeps the ticks, and passes any other signal to the handler that
// it displaced: normally Go's own, which serves os/signal.
//
// C code may displace it in turn, and pass signals on to it, or put it back later. So it has an entry point for each
// handler that it displaces, and whoever saved one gets the behaviour that it had then. A signal collects a bit in
// si_errno at each entry, and if it comes round to the same one again it goes to the one before.
const maxEntries = 8

var (
	entries   [maxEntries]uintptr // filled in by the assembly
	displaced [maxEntries]uintptr // by each entry; read by the assembly
	inUse     int
	entryLock Lock
)

// signalCode returns the addresses of the assembly routines of this package that Go never calls.
func signalCode() (restorer, trampoline uintptr)

type sigaction struct{ handler, flags, restorer, mask uintptr }

// defaultAction is for the assembly, which lets a signal have it.
var defaultAction sigaction

var _ = &defaultAction

func rtSigaction(set, old *sigaction) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGALRM), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), wordSize, 0, 0)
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
