package bench

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// In these the members of a team share one primitive. One operation is one member's turn at it.

const members = 8

func BenchmarkContendedLock(b *testing.B) {
	// A holder that yields makes the others wait, even on one CPU.
	yielding := func(b *testing.B, s *side, l sync.Locker) {
		count := 0
		s.run(members, func(int) {
			for range b.N / members {
				l.Lock()
				count++
				s.yield()
				l.Unlock()
			}
		})
		expect(b, "increments", count, b.N/members*members)
	}
	onBothSides(b, "Mutex", func(b *testing.B, s *side) { yielding(b, s, s.mutex()) })
	onBothSides(b, "QueueLock", func(b *testing.B, s *side) { yielding(b, s, s.queueLock()) })
	onBothSides(b, "Semaphore", func(b *testing.B, s *side) {
		permits := s.semaphore(members / 2)
		s.run(members, func(int) {
			for range b.N / members {
				permits.Acquire(1)
				s.yield()
				permits.Release(1)
			}
		})
	})
	onBothSides(b, "Futex", func(b *testing.B, s *side) {
		l, count := s.futex(), 0
		s.run(members, func(int) {
			for range b.N / members {
				l.Lock()
				count++
				l.Unlock()
			}
		})
		expect(b, "increments", count, b.N/members*members)
	})
	writingOneIn := func(n int) func(*testing.B, *side) {
		return func(b *testing.B, s *side) {
			l, pair := s.rwMutex(), new([2]int)
			s.run(members, func(int) {
				for i := range b.N / members {
					if i%n == 0 {
						l.Lock()
						*pair = [2]int{i, i}
						l.Unlock()
						continue
					}
					l.RLock()
					seen := *pair
					l.RUnlock()
					expect(b, "the second of a pair", seen[1], seen[0])
				}
			})
		}
	}
	onBothSides(b, "RareWrites", writingOneIn(1000))
	onBothSides(b, "FrequentWrites", writingOneIn(10))
}

func BenchmarkContendedEvent(b *testing.B) {
	onBothSides(b, "Broadcast", func(b *testing.B, s *side) {
		l, turn := s.mutex(), 0
		changed := s.cond(l)
		s.run(members, func(id int) {
			for range b.N / members {
				l.Lock()
				for turn%members != id {
					changed.Wait()
				}
				turn++
				changed.Broadcast()
				l.Unlock()
			}
		})
	})
	onBothSides(b, "Once", func(b *testing.B, s *side) {
		onces := make([]func(func()), b.N/members)
		for i := range onces {
			onces[i] = s.once()
		}
		s.run(members, func(int) {
			for _, do := range onces {
				do(s.yield)
			}
		})
	})
	onBothSides(b, "Barrier", func(b *testing.B, s *side) {
		await := s.barrier(members)
		var rounds atomic.Int64
		s.run(members, func(int) {
			for range b.N / members {
				if await() {
					rounds.Add(1)
				}
			}
		})
		expect(b, "rounds", int(rounds.Load()), b.N/members)
	})
	onBothSides(b, "WaitGroup", func(b *testing.B, s *side) {
		jobs := s.group()
		s.run(members, func(int) {
			for range b.N / members {
				jobs.Add(1)
				jobs.Done()
			}
		})
	})
}

func BenchmarkContendedChan(b *testing.B) {
	through := func(capacity int) func(*testing.B, *side) {
		return func(b *testing.B, s *side) {
			values, each := s.channel(capacity), b.N/members
			var total atomic.Int64
			s.run(2*members, func(id int) {
				sum := 0
				for range each {
					if id%2 == 0 {
						values.Send(1)
					} else {
						v, _ := values.Recv()
						sum += v
					}
				}
				total.Add(int64(sum))
			})
			expect(b, "values", int(total.Load()), each*members)
		}
	}
	onBothSides(b, "Buffered", through(128))
	onBothSides(b, "Unbuffered", through(0))
}

// rally is a ping-pong in which each receive has a limit that is never reached.
func rally(b *testing.B, s *side, recv func(channel) (int, error)) {
	sides := [2]channel{s.channel(1), s.channel(1)}
	sides[0].Send(0)
	s.run(2, func(id int) {
		for i := range b.N / 2 {
			ball := got(recv(sides[id]))
			expect(b, "the ball", ball, 2*i+id)
			sides[1-id].Send(ball + 1)
		}
	})
}

// stream is the like for sends, over a channel with no buffer.
func stream(b *testing.B, s *side, send func(channel) bool) {
	values := s.channel(0)
	s.run(2, func(id int) {
		for range b.N {
			if id == 0 {
				values.Recv()
			} else if !send(values) {
				panic("a send reached its limit")
			}
		}
	})
}

func BenchmarkLimit(b *testing.B) {
	onBothSides(b, "SendTimeout", func(b *testing.B, s *side) {
		stream(b, s, func(c channel) bool { return c.SendTimeout(0, time.Minute) })
	})
	onBothSides(b, "SendContext", func(b *testing.B, s *side) {
		ctx := b.Context()
		stream(b, s, func(c channel) bool { return c.SendContext(ctx, 0) == nil })
	})
	onBothSides(b, "AcquireContext", func(b *testing.B, s *side) {
		ctx, permits := b.Context(), s.semaphore(1)
		s.run(members, func(int) {
			for range b.N / members {
				must(permits.AcquireContext(ctx, 1))
				s.yield()
				permits.Release(1)
			}
		})
	})
	onBothSides(b, "Timeout", func(b *testing.B, s *side) {
		rally(b, s, func(c channel) (int, error) { return c.RecvTimeout(time.Minute) })
	})
	onBothSides(b, "Context", func(b *testing.B, s *side) {
		ctx := b.Context()
		rally(b, s, func(c channel) (int, error) { return c.RecvContext(ctx) })
	})
	onBothSides(b, "NewContext", func(b *testing.B, s *side) {
		rally(b, s, func(c channel) (int, error) {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			return c.RecvContext(ctx)
		})
	})
	// One operation is a wait that its context does end.
	onBothSides(b, "Cancel", func(b *testing.B, s *side) {
		never, waiters := s.channel(0), s.group()
		for range b.N {
			ctx, cancel := context.WithCancel(context.Background())
			waiters.Go(func() {
				if _, err := never.RecvContext(ctx); err == nil {
					b.Error("it was not cancelled")
				}
			})
			s.yield()
			cancel()
			waiters.Wait()
		}
	})
}
