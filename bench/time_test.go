package bench

import (
	"testing"
	"time"
)

// One operation is a crowd that starts, sleeps 20 times each, and ends.
func sleepers(nap func(id, round int) time.Duration) func(*testing.B, *side) {
	return func(b *testing.B, s *side) {
		for range b.N {
			s.run(50_000, func(id int) {
				for round := range 20 {
					s.sleep(nap(id, round))
				}
			})
		}
	}
}

func aMillisecond(int, int) time.Duration { return time.Millisecond }

func BenchmarkSleep(b *testing.B) {
	onBothSides(b, "Alike", sleepers(aMillisecond))
	onBothSides(b, "Scattered", sleepers(func(id, round int) time.Duration {
		return time.Duration(1+(id*7919+round*104729)%4000) * time.Microsecond
	}))
	// One operation is a wait of 100 µs that times out.
	onBothSides(b, "Expiry", func(b *testing.B, s *side) {
		never := s.channel(0)
		for range b.N {
			if _, err := never.RecvTimeout(100 * time.Microsecond); err == nil {
				b.Fatal("it did not time out")
			}
		}
	})
}
