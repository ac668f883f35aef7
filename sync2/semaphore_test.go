package sync2_test

import (
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"

	"github.com/weft/weft/sync2"
)

func semaphoreModel(permits int) model {
	return func(l *ledger) bool {
		oldest, _ := l.first("acquire")
		for _, i := range l.waiting {
			switch c := l.calls[i]; {
			case c.Op == "release":
				permits += c.N
				l.finish(i, ok)
			case c.Op == "available":
				l.finish(i, strconv.Itoa(permits))
			case c.N == 0 || i == oldest && c.N <= permits:
				permits -= c.N
				l.finish(i, ok)
			default:
				continue
			}
			return true
		}
		return false
	}
}

func TestSemaphoreMatchesItsModel(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		permits := rapid.IntRange(0, 3).Draw(rt, "permits")
		s := sync2.NewSemaphore(permits)
		ops := []string{"acquire", "release", "acquire", "available"}
		assertMatchesModel(t, rt, ops, semaphoreModel(permits), func(i int, c call) string {
			switch {
			case c.Op == "release":
				s.Release(c.N)
			case c.Op == "available":
				return strconv.Itoa(s.Available())
			case c.Limit == forever:
				s.Acquire(c.N)
			case c.Limit == 0:
				return okIf(s.TryAcquire(c.N))
			default:
				return okIf(s.AcquireTimeout(c.N, c.timeout(i)))
			}
			return ok
		})
	})
}

func TestSemaphoreLosesNoHandOff(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		rounds, total := c.rounds(100_000), 0
		var turn [2]sync2.Semaphore
		turn[0].Release(1)
		c.run(t, 2, func(id int) {
			for range rounds {
				turn[id].Acquire(1)
				total++
				turn[1-id].Release(1)
			}
		})
		assert.Equal(t, 2*rounds, total)
	})
}

func TestPermitsAreNeitherOverdrawnNorLostToTimeouts(t *testing.T) {
	eachCrew(t, func(t *testing.T, c crew) {
		const permits = 4
		s := sync2.NewSemaphore(permits)
		var out atomic.Int64
		c.run(t, 6, func(id int) {
			for i := range c.rounds(5000) + 20 {
				n := 1 + (id+i)%permits
				if id < 2 {
					s.Acquire(n)
				} else if !s.AcquireTimeout(n, time.Duration(i%16)*time.Microsecond) {
					continue
				}
				if out.Add(int64(n)) > permits {
					t.Error("more permits are out than exist")
				}
				c.dawdle()
				out.Add(int64(-n))
				s.Release(n)
			}
		})
		assert.Equal(t, permits, s.Available())
	})
}
