package sync2

import (
	"context"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Barrier holds its callers until a fixed number of them have arrived, lets them all go, and is then ready for
// the next round. Make one with [NewBarrier].
//
// A caller that gives up leaves as if it had never come. The others go on waiting, for it to come back or for
// someone to take its place. A round never ends with fewer than the full number passing.
type Barrier struct {
	parties int
	queue   wait.Queue
	arrived int // in this round; less than parties
	round   uint64
	keys    [2]byte // for the race detector, so that it sees no order between a round and the next one's arrivals
}

// NewBarrier returns a Barrier for rounds of the given number of callers. It panics unless that is positive.
func NewBarrier(parties int) *Barrier {
	if parties < 1 {
		panic("sync2: NewBarrier with fewer than one party")
	}
	return &Barrier{parties: parties}
}

// Wait blocks until the round is full. It reports true to one caller in each round, the last to arrive.
func (b *Barrier) Wait() (last bool) {
	last, _ = b.wait(nil)
	return last
}

// WaitTimeout is Wait, but gives up after d. It also reports whether the caller passed the barrier.
func (b *Barrier) WaitTimeout(d time.Duration) (last, passed bool) {
	limit := wait.Timeout(d)
	return b.wait(&limit)
}

// WaitContext is Wait, but gives up with the context's error when ctx is done.
func (b *Barrier) WaitContext(ctx context.Context) (last bool, err error) {
	err = wait.WithContext(ctx, func(limit *wait.Limit) (passed bool) {
		last, passed = b.wait(limit)
		return passed
	})
	return last, err
}

func (b *Barrier) wait(limit *wait.Limit) (last, passed bool) {
	wait.Step("Barrier.Wait", b)
	if b.parties == 0 {
		panic("sync2: Wait on a Barrier that has no parties; use NewBarrier")
	}
	s := tick.Enter()
	b.queue.Lock()
	round := b.round
	key := unsafe.Pointer(&b.keys[round%2])
	race.Release(key)
	b.arrived++
	if last = b.arrived == b.parties; last {
		b.arrived, b.round = 0, round+1
		others := b.queue.PopAll()
		b.queue.Unlock()
		others.Wake(s)
	}
	passed = last || waitInLine(s, &b.queue, wait.Barrier, nil, limit) || !b.withdraw(round)
	s.Leave()
	if passed {
		race.Acquire(key)
	}
	return last, passed
}

// withdraw takes back an arrival. It reports false if that is too late: the round has ended, counting it.
func (b *Barrier) withdraw(round uint64) bool {
	b.queue.Lock()
	defer b.queue.Unlock()
	if b.round != round {
		return false
	}
	b.arrived--
	return true
}
