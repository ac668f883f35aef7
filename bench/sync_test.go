package bench

import (
	"sync"
	"testing"

	"github.com/weft/weft/sync2"
)

// In both ping-pongs, one operation is one change of turn.
func BenchmarkCondPingPong(b *testing.B) {
	for cpus := 1; cpus <= 2; cpus++ {
		versus(b, cpus, func(b *testing.B) {
			var mu sync2.Mutex
			changed, turn := sync2.NewCond(&mu), 0
			threads(2, func(id int) {
				for range b.N / 2 {
					mu.Lock()
					for turn != id {
						changed.Wait()
					}
					turn = 1 - id
					changed.Signal()
					mu.Unlock()
				}
			})
		}, func(b *testing.B) {
			var mu sync.Mutex
			changed, turn := sync.NewCond(&mu), 0
			goroutines(2, func(id int) {
				for range b.N / 2 {
					mu.Lock()
					for turn != id {
						changed.Wait()
					}
					turn = 1 - id
					changed.Signal()
					mu.Unlock()
				}
			})
		})
	}
}

func BenchmarkChanPingPong(b *testing.B) {
	for cpus := 1; cpus <= 2; cpus++ {
		versus(b, cpus, func(b *testing.B) {
			there, back, ball := sync2.NewChan[int](0), sync2.NewChan[int](0), 0
			threads(2, func(id int) {
				for range b.N / 2 {
					if id == 0 {
						there.Send(ball)
						ball, _ = back.Recv()
					} else {
						v, _ := there.Recv()
						back.Send(v + 1)
					}
				}
			})
			expect(b, "round trips", ball, b.N/2)
		}, func(b *testing.B) {
			there, back, ball := make(chan int), make(chan int), 0
			goroutines(2, func(id int) {
				for range b.N / 2 {
					if id == 0 {
						there <- ball
						ball = <-back
					} else {
						back <- <-there + 1
					}
				}
			})
			expect(b, "round trips", ball, b.N/2)
		})
	}
}

// One operation is a Lock, an increment and an Unlock.
func benchmarkMutex(b *testing.B, members, cpus int) {
	versus(b, cpus, func(b *testing.B) {
		var guarded struct {
			sync2.Mutex
			count int
		}
		threads(members, func(int) {
			for range b.N / members {
				guarded.Lock()
				guarded.count++
				guarded.Unlock()
			}
		})
		expect(b, "increments", guarded.count, b.N/members*members)
	}, func(b *testing.B) {
		var guarded struct {
			sync.Mutex
			count int
		}
		goroutines(members, func(int) {
			for range b.N / members {
				guarded.Lock()
				guarded.count++
				guarded.Unlock()
			}
		})
		expect(b, "increments", guarded.count, b.N/members*members)
	})
}

func BenchmarkMutexUncontended(b *testing.B) { benchmarkMutex(b, 1, 1) }
func BenchmarkMutexContended(b *testing.B)   { benchmarkMutex(b, 8, 2) }
