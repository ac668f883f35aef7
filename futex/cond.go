package futex

import (
	"errors"
	"math"
	"sync/atomic"
	"time"
)

// A Cond is a condition variable for a [Mutex]. Its waiters sleep in the kernel, each occupying an OS
// thread. Make one with [NewCond]. It must not be copied.
//
// Its word is a sequence number, which Signal and Broadcast advance. A waiter notes the number while
// it still holds the mutex, and then asks to sleep on it:
//
//	word       meaning                              the waiter
//	as noted   no signal since the wait began       sleeps
//	any other  a signal came before it fell asleep  returns
//
// So no signal is lost between the unlocking and the sleeping, short of a multiple of 2³² of them in
// that gap. But one Signal can release more than one waiter: unlike with [sync.Cond], wake-ups may be
// spurious. Always wait in a loop that checks the condition.
type Cond struct {
	m          *Mutex
	seq        atomic.Uint32 // the futex word
	waiters    atomic.Int32  // lets a signal to nobody skip the system call
	broadcasts atomic.Uint32 // lets a timed waiter learn that it was requeued
}

// NewCond returns a condition variable for m. It panics if m is nil.
func NewCond(m *Mutex) *Cond {
	if m == nil {
		panic("futex: NewCond with a nil Mutex")
	}
	return &Cond{m: m}
}

// Wait releases the mutex, sleeps until it is signalled, and takes the mutex again. The caller must
// hold the mutex; Wait panics if it is not locked.
func (c *Cond) Wait() {
	seq, _ := c.enter()
	check(Wait(&c.seq, seq))
	c.leave()
}

// WaitTimeout is [Cond.Wait], but stops waiting for a signal after d and then returns false. Either
// way it takes the mutex again, however long that takes. A waiter that returns false has not used up
// a Signal.
func (c *Cond) WaitTimeout(d time.Duration) (signalled bool) {
	seq, broadcasts := c.enter()
	if err := WaitTimeout(&c.seq, seq, d); errors.Is(err, ErrTimeout) {
		// The timer keeps running after a requeue, so it may have expired in the mutex's queue.
		signalled = c.broadcasts.Load() != broadcasts
	} else {
		check(err)
		signalled = true
	}
	c.leave()
	return signalled
}

// enter registers a waiter and releases the mutex. It returns the counters as they stood before.
func (c *Cond) enter() (seq, broadcasts uint32) {
	if c.m == nil {
		panic("futex: Wait on a Cond that has no Mutex; make it with NewCond")
	}
	if c.m.word.Load() == free {
		panic("futex: Wait on a Cond whose Mutex is not locked")
	}
	c.waiters.Add(1)
	broadcasts = c.broadcasts.Load()
	seq = c.seq.Load()
	c.m.Unlock()
	return seq, broadcasts
}

// leave takes the mutex again. Broadcast puts sleepers in the mutex's queue without marking its word,
// so each waiter marks it here, and its Unlock then wakes the next.
func (c *Cond) leave() {
	c.waiters.Add(-1)
	c.m.lockContended(private)
}

// Signal wakes at least one waiter, if there is any. It does not block.
//
// The caller need not hold the mutex, unless the waiters are OS threads of real-time priority. The
// kernel wakes those first, so one that began to wait during the call could take the wake-up.
func (c *Cond) Signal() {
	if c.waiters.Load() == 0 {
		return
	}
	c.seq.Add(1)
	_, err := Wake(&c.seq, 1)
	check(err)
}

// Broadcast releases every waiter. Only one of them can have the mutex, so it wakes one and moves the
// rest, still asleep, to the mutex's queue. It does not block, and the caller need not hold the mutex.
func (c *Cond) Broadcast() {
	if c.waiters.Load() == 0 {
		return
	}
	c.broadcasts.Add(1)
	for seq := c.seq.Add(1); ; seq = c.seq.Load() {
		// ErrChanged means that another signal came between, and it may have woken only one.
		if _, err := Requeue(&c.seq, seq, 1, &c.m.word, math.MaxInt); !errors.Is(err, ErrChanged) {
			check(err)
			return
		}
	}
}
