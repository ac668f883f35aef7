package sync2

import (
	"context"
	"math"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Semaphore counts permits. Anyone may release them, whether or not they acquired any, and there is no
// maximum. The zero value has none.
//
// Waiters are served in the order they came or, under a priority policy, highest first. One that needs more
// permits than there are holds up those behind it, so small requests cannot starve a large one.
//
//	queue      permits
//	empty      any number
//	not empty  fewer than the next waiter needs
type Semaphore struct {
	queue   wait.RankedQueue
	permits int
}

// NewSemaphore returns a Semaphore with the given number of permits. It panics if that is negative.
func NewSemaphore(permits int) *Semaphore {
	checkPermits("NewSemaphore", permits)
	return &Semaphore{permits: permits}
}

// Acquire takes n permits, all at once, and blocks until it can. Taking 0 never waits. It panics if n is
// negative.
func (m *Semaphore) Acquire(n int) { m.acquire(n, nil) }

// TryAcquire is Acquire if that would not have to wait, and reports whether it took the permits.
// It never blocks.
func (m *Semaphore) TryAcquire(n int) bool { return m.acquire(n, &wait.Limit{}) }

// AcquireTimeout is Acquire, but gives up after d. It reports whether it took the permits.
func (m *Semaphore) AcquireTimeout(n int, d time.Duration) bool {
	return wait.WithTimeout(d, func(limit *wait.Limit) bool { return m.acquire(n, limit) })
}

// AcquireContext is Acquire, but gives up with the context's error when ctx is done.
func (m *Semaphore) AcquireContext(ctx context.Context, n int) error {
	return wait.WithContext(ctx, func(limit *wait.Limit) bool { return m.acquire(n, limit) })
}

// Release adds n permits. It never blocks. It panics if n is negative, or the count would overflow.
func (m *Semaphore) Release(n int) {
	wait.Step("Semaphore.Release", m)
	checkPermits("Semaphore.Release", n)
	race.Release(unsafe.Pointer(m))
	s := tick.Enter()
	m.queue.Lock()
	fits := n <= math.MaxInt-m.permits
	if fits {
		m.permits += n
	}
	m.serve(s)
	s.Leave()
	if !fits {
		panic("sync2: Semaphore.Release overflows the number of permits")
	}
}

// Available returns the number of permits that nobody has taken. It never blocks.
func (m *Semaphore) Available() int {
	wait.Step("Semaphore.Available", m)
	defer tick.Enter().Leave()
	m.queue.Lock()
	defer m.queue.Unlock()
	return m.permits
}

func checkPermits(operation string, n int) {
	if n < 0 {
		panic("sync2: " + operation + " with a negative number of permits")
	}
}

func (m *Semaphore) acquire(n int, limit *wait.Limit) (acquired bool) {
	wait.Step("Semaphore.Acquire", m)
	checkPermits("Semaphore.Acquire", n)
	s := tick.Enter()
	m.queue.Lock()
	if acquired = n == 0 || m.queue.Empty() && n <= m.permits; acquired {
		m.permits -= n
		m.queue.Unlock()
	} else {
		acquired = m.block(s, n, limit)
	}
	s.Leave()
	if acquired {
		race.Acquire(unsafe.Pointer(m))
	}
	return acquired
}

// block takes a place in the queue, which it unlocks.
func (m *Semaphore) block(s tick.Section, n int, limit *wait.Limit) (served bool) {
	w := wait.Self(s, wait.Semaphore)
	w.N, w.Duty = int64(n), (*semaphoreDuty)(m)
	defer func() { w.Duty = nil; w.Done() }()
	m.queue.Push(w)
	if n <= m.permits && m.queue.Best() == w && m.queue.Claim(w) { // it outranks all who wait
		m.permits -= n
		m.queue.Unlock()
		return true
	}
	if served = m.queue.Wait(w, limit); !served {
		w.Duty.Discharge(s)
	}
	return served
}

// A semaphoreDuty is what a waiter owes to those that it has held up: there may be enough for them.
type semaphoreDuty Semaphore

func (d *semaphoreDuty) Discharge(s tick.Section) {
	d.queue.Lock()
	(*Semaphore)(d).serve(s)
}

// serve gives permits to one waiter after another for as long as they suffice, and unlocks the queue.
func (m *Semaphore) serve(s tick.Section) {
	var served wait.Batch
	for m.permits > 0 {
		w := m.queue.Best()
		if w == nil || int(w.N) > m.permits {
			break
		}
		if m.queue.Claim(w) {
			m.permits -= int(w.N)
			served.Add(w)
		}
	}
	m.queue.Unlock()
	served.Wake(s)
}
