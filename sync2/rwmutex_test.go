package sync2_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

func TestReadersNeverSeeHalfAWrite(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		const writers, readers = 2, 4
		rounds := c.rounds(5000) + 20
		var m sync2.RWMutex
		var a, b int
		c.run(t, writers+readers, func(id int) {
			for i := range rounds {
				if id < writers {
					if !m.LockTimeout(time.Duration(i%8) * time.Microsecond) {
						m.Lock()
					}
					a++
					c.dawdle()
					b++
					m.Unlock()
					continue
				}
				if !m.RLockTimeout(time.Duration(i%8) * time.Microsecond) {
					m.RLock()
				}
				seen := a
				c.dawdle()
				assert.True(t, seen == a && a == b)
				m.RUnlock()
			}
		})
		assert.Equal(t, writers*rounds, b)
		assert.True(t, m.TryLock(), "it is not free at the end")
	})
}

func TestQueuedReadersGoInTogether(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		const readers = 4
		var m sync2.RWMutex
		var inside atomic.Int32
		m.Lock()
		c.run(t, 1+readers, func(id int) {
			if id == 0 {
				awaitQueued(t, &m, readers)
				m.Unlock()
				return
			}
			m.RLock()
			defer m.RUnlock()
			inside.Add(1)
			rig.Await(t, "all the readers are in", func() bool { return inside.Load() == readers })
			assert.False(t, m.TryLock())
		})
	})
}

func TestReadersDoNotStarveAWriter(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		var m sync2.RWMutex
		assertNoStarvation(t, c, m.RLocker(), &m)
	})
}

func TestWritersDoNotStarveAReader(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		var m sync2.RWMutex
		assertNoStarvation(t, c, &m, m.RLocker())
	})
}

func TestWriterThatGivesUpLetsInTheReadersBehindIt(t *testing.T) {
	rig.Run(t, simulated, func() {
		var m sync2.RWMutex
		require.True(t, m.TryRLock())
		uthread.Go(func() { assert.False(t, m.LockTimeout(time.Minute)) })
		uthread.Sleep(time.Second)
		assert.False(t, m.TryRLock(), "a reader passed a waiting writer")
		m.RLock()
		assert.Equal(t, time.Minute, uthread.Now())
	})
}

func TestConvoyEndsOnlyIfThreadsMayBePreempted(t *testing.T) {
	const members, rounds = 4, 20_000
	switches := func(quantum time.Duration) (n uint64) {
		rig.Run(t, uthread.Config{CPUs: 1, Quantum: quantum}, func() {
			var m sync2.RWMutex
			rig.Team(t, members, func(int) {
				for round := range rounds {
					m.Lock()
					if round == 0 {
						uthread.Yield() // as if it had been preempted
					}
					m.Unlock()
				}
			})
			n = rig.Stats().Switches
		})
		return n
	}
	if !race.Enabled { // which takes no short cuts
		assert.Less(t, switches(10*time.Millisecond), uint64(members*rounds/2))
	}
	for _, quantum := range []time.Duration{time.Hour, uthread.NoPreemption} {
		assert.Greater(t, switches(quantum), uint64(members*rounds/2))
	}
}
