package gort

import (
	"sync/atomic"
	"unsafe"
)

// A sync.Mutex does not record who holds it. But one that has just blocked a carrier is probably shared by threads, so
// while it is locked the running thread may well be the holder, and had better not be preempted.

var (
	contended     [8]atomic.Pointer[int32] // the state words of the mutexes that have lately blocked a carrier
	contendedNext atomic.Uint32            // counts round the slots
)

// NoteContention looks at a Goroutine that is blocked. If it waits for a sync.Mutex, ContendedMutexIsLocked watches that
// mutex until ForgetContention.
//
//go:norace
//go:nocheckptr
func (gr *Goroutine) NoteContention() {
	if gr.WaitReason() != "sync.Mutex.Lock" {
		return
	}
	// While the caller is pinned no collection starts or ends. So a sudog (the runtime's record of a waiter) and a mutex
	// that were in use a moment ago are still allocated, and the write barrier keeps the mutex.
	procPin()
	defer procUnpin()
	sudog := load(gr.g + off.gWaiting)
	if sudog == 0 {
		return
	}
	sema := load(sudog + off.sudogElem)
	if sema == 0 || gr.WaitReason() != "sync.Mutex.Lock" || load(gr.g+off.gWaiting) != sudog {
		return
	}
	state := (*int32)(pointer(sema - 4)) // a Mutex is its state and then its semaphore
	for i := range contended {
		if contended[i].Load() == state {
			return
		}
	}
	contended[contendedNext.Add(1)%uint32(len(contended))].Store(state)
}

// ContendedMutexIsLocked reports whether any mutex that NoteContention found is locked. A signal handler may call it.
//
//go:norace
func ContendedMutexIsLocked() bool {
	const mutexLocked = 1
	for i := range contended {
		// An atomic.Pointer is one word. Its Load method would call the race detector.
		if state := load(uintptr(unsafe.Pointer(&contended[i]))); state != 0 && load32(state)&mutexLocked != 0 {
			return true
		}
	}
	return false
}

// ForgetContention lets go of the mutexes that NoteContention found.
func ForgetContention() {
	for i := range contended {
		contended[i].Store(nil)
	}
}
