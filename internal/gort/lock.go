package gort

import (
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/fence"
)

// A Lock guards a few instructions of weft's own. Its holder must not be interrupted by a tick.
// Unlocking costs no atomic operation; in exchange a waiter is never woken, and polls.
type Lock struct {
	held  uint32
	turns uint32 // how often it has been released
}

// Lock acquires l.
func (l *Lock) Lock() {
	if !atomic.CompareAndSwapUint32(&l.held, 0, 1) {
		Rarely((*Lock).wait, l)
	}
}

// TryLock acquires l if it is free, and reports whether it did.
func (l *Lock) TryLock() bool { return atomic.CompareAndSwapUint32(&l.held, 0, 1) }

// A Stamp lets what a Lock guards be read without it. Take one with Before, read, and take one with After: if that Confirms the first, the
// lock was free throughout. That also holds of sums of Stamps, for up to 64 locks.
type Stamp uint64

// Unsure is a Stamp that nothing confirms.
const Unsure Stamp = 1 << 48

// Before reads turns first, so that a holder who comes in between is noticed.
func (l *Lock) Before() Stamp {
	turns := atomic.LoadUint32(&l.turns)
	return Stamp(turns) + Unsure*Stamp(atomic.LoadUint32(&l.held))
}

// After reads turns last, so that it sees the turn of whoever has just left.
func (l *Lock) After() Stamp {
	fence.Load()
	held := atomic.LoadUint32(&l.held)
	return Stamp(atomic.LoadUint32(&l.turns)) + Unsure*Stamp(held)
}

// Held is After for the holder, who has changed nothing yet.
func (l *Lock) Held() Stamp { return Stamp(l.turns) }

// Confirms is for a Stamp from After.
func (s Stamp) Confirms(before Stamp) bool { return s == before && s < Unsure }

// Two cores that do little but take one lock get less done by turns than either would alone, since all that it guards has to
// move with it each time. So a waiter stands back for as long as the lock is being taken more often than every hotTurn, up to
// maxDeference. The times are in nanoseconds.
const (
	hotTurn      = 150
	firstLook    = 2 * hotTurn
	maxDeference = 10_000
)

func (l *Lock) wait() {
	start, turns := Nanotime(), atomic.LoadUint32(&l.turns)
	for stay := int64(firstLook); stay < maxDeference; stay *= 3 {
		for Nanotime()-start < stay {
			Pause(1)
		}
		if int64(atomic.LoadUint32(&l.turns)-turns) < stay/hotTurn {
			break
		}
	}
	var b Backoff
	for atomic.LoadUint32(&l.held) != 0 || !atomic.CompareAndSwapUint32(&l.held, 0, 1) {
		b.Wait()
	}
}

// Unlock releases l. A waiter reads turns without the lock.
//
//go:norace
func (l *Lock) Unlock() {
	fence.StoreRelease(&l.turns, l.turns+1) // which must not show before the lock was seen to be held
	fence.StoreRelease(&l.held, 0)
}

// A Backoff paces a wait for something that another OS thread is about to do. Go or Linux may have
// stopped that OS thread, so after a short spin the waiter gives up its P, and then its core.
type Backoff struct{ round int }

// Wait waits a little longer than it did the last time. briefWaits knows it by name.
func (b *Backoff) Wait() {
	const spins, yields = 24, 4
	switch b.round++; {
	case b.round <= spins:
		Pause(b.round)
	case b.round <= spins+yields:
		runtime.Gosched()
	default:
		sleep(min(time.Duration(b.round-spins)*5*time.Microsecond, time.Millisecond))
	}
}

// sleep prefers time.Sleep, which ties up no OS thread. The clock of a synctest bubble may never move, so there it sleeps
// in the kernel.
//
//go:norace
func sleep(d time.Duration) {
	if off.gBubble == 0 || load(getg()+off.gBubble) == 0 { // the offset is not known before Bind
		time.Sleep(d)
	} else {
		_ = FutexSleep(new(uint32), FutexWaitPrivate, 0, new(unix.NsecToTimespec(int64(d))))
	}
}

// Pause tells the processor that the caller is spinning: n PAUSE instructions on amd64, n YIELD on arm64.
func Pause(n int)
