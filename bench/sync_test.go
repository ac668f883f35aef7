package bench

import (
	"os"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// In a ping-pong, one operation is one change of turn.
func BenchmarkCondPingPong(b *testing.B) {
	versusOnOneAndTwo(b, func(b *testing.B) {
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

func chanPingPongThreads(b *testing.B) {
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
}

func chanPingPongGoroutines(b *testing.B) {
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
}

func BenchmarkChanPingPong(b *testing.B) {
	versusOnOneAndTwo(b, chanPingPongThreads, chanPingPongGoroutines)
}

func BenchmarkPingPong(b *testing.B) {
	onOneAndTwo(b, "Park", func(b *testing.B) {
		first := uthread.Self()
		second := uthread.Go(func() {
			for range b.N / 2 {
				uthread.Park()
				first.Unpark()
			}
		})
		for range b.N / 2 {
			second.Unpark()
			uthread.Park()
		}
	}, func(b *testing.B) {
		first, second := make(tokens, 1), make(tokens, 1)
		go func() {
			for range b.N / 2 {
				<-second
				first <- struct{}{}
			}
		}()
		for range b.N / 2 {
			second <- struct{}{}
			<-first
		}
	})
	overPipes := func(b *testing.B, run team, read func(*os.File, []byte)) {
		var from, to [2]*os.File
		for id := range from {
			var ends [2]int
			must(unix.Pipe2(ends[:], unix.O_NONBLOCK))
			from[id], to[id] = os.NewFile(uintptr(ends[0]), "from"), os.NewFile(uintptr(ends[1]), "to")
			defer from[id].Close()
			defer to[id].Close()
		}
		got(to[0].Write([]byte{1}))
		run(2, func(id int) {
			ball := []byte{0}
			for range b.N / 2 {
				read(from[id], ball)
				got(to[1-id].Write(ball))
			}
		})
	}
	onOneAndTwo(b, "Pipe", func(b *testing.B) {
		overPipes(b, threads, func(f *os.File, ball []byte) {
			must(uthread.WaitReadable(int(f.Fd())))
			got(f.Read(ball))
		})
	}, func(b *testing.B) {
		overPipes(b, goroutines, func(f *os.File, ball []byte) { got(f.Read(ball)) })
	})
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

func BenchmarkMutexContended(b *testing.B) {
	for cpus := 1; cpus <= 2; cpus++ {
		benchmarkMutex(b, members, cpus)
	}
}
