package wait

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
)

// A sleeper is the Waiter of a goroutine.
//
// It sleeps on a futex, which ties up an OS thread. So only maxInKernel do that at once, and the rest
// wait on a Go channel.
type sleeper struct {
	Waiter
	state   uint32
	channel chan struct{}
}

// The states of a sleeper.
const (
	awake = iota
	inKernel
	onChannel
	woken
)

const (
	maxInKernel = 16
	maxPooled   = 256

	futexWakePrivate = 129
)

var (
	sleepersInKernel atomic.Int32
	pool             struct {
		lock gort.Lock // sync.Pool has a Go lock, which a preempted thread might hold
		free []*sleeper
	}
)

// sleeper is valid for a Waiter whose role is inSleeper.
//
//go:nocheckptr
func (w *Waiter) sleeper() *sleeper { return (*sleeper)(unsafe.Pointer(w)) }

func newSleeper() *Waiter {
	pool.lock.Lock()
	defer pool.lock.Unlock()
	if last := len(pool.free) - 1; last >= 0 {
		s := pool.free[last]
		pool.free = pool.free[:last]
		return &s.Waiter
	}
	s := &sleeper{channel: make(chan struct{}, 1)}
	s.role, s.Token = inSleeper, Anonymous
	return &s.Waiter
}

func (s *sleeper) free() {
	pool.lock.Lock()
	if len(pool.free) < maxPooled {
		pool.free = append(pool.free, s)
	}
	pool.lock.Unlock()
}

// sleep unlocks q and returns when the wait is settled, and whoever settled it has called wake.
func (s *sleeper) sleep(q *Queue, limit *Limit) {
	atomic.StoreUint32(&s.state, awake)
	deadline := int64(Never)
	if limit != nil {
		deadline = limit.Deadline
		if limit.watch != nil {
			limit.watch.attach(&s.Waiter)
		}
	}
	q.Unlock()

	place, sleepUntil := uint32(onChannel), s.sleepOnChannel
	if sleepersInKernel.Add(1) <= maxInKernel {
		place, sleepUntil = inKernel, s.sleepInKernel
		defer sleepersInKernel.Add(-1)
	} else {
		sleepersInKernel.Add(-1)
	}
	if atomic.CompareAndSwapUint32(&s.state, awake, place) && !sleepUntil(deadline) && !s.Expire() {
		sleepUntil(Never) // claimed at the last moment: the wake-up is on its way
	}
}

func (s *sleeper) sleepInKernel(deadline int64) (wasWoken bool) {
	for atomic.LoadUint32(&s.state) == inKernel {
		var timeout *unix.Timespec
		if deadline != Never {
			left := deadline - gort.Nanotime()
			if left <= 0 {
				return false
			}
			timeout = new(unix.NsecToTimespec(left))
		}
		_ = gort.FutexSleep(&s.state, gort.FutexWaitPrivate, inKernel, timeout) // whatever it says, look again
	}
	return true
}

func (s *sleeper) sleepOnChannel(deadline int64) (wasWoken bool) {
	var timeout <-chan time.Time
	if deadline != Never {
		var timer *time.Timer
		race.Ordered(func() { timer = time.NewTimer(time.Duration(deadline - gort.Nanotime())) })
		defer timer.Stop()
		timeout = timer.C
	}
	select {
	case <-s.channel:
		return true
	case <-timeout:
		return false
	}
}

func (s *sleeper) wake() {
	switch atomic.SwapUint32(&s.state, woken) {
	case inKernel:
		// If s has been reused by now this wakes it for nothing, which it survives.
		_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&s.state)), futexWakePrivate, 1)
	case onChannel:
		s.channel <- struct{}{}
	}
}
