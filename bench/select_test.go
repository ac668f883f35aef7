package bench

import (
	"testing"

	"github.com/weft/weft/sync2"
)

// One operation is one select, and the plain operation that goes with it.
func BenchmarkSelect(b *testing.B) {
	onOneAndTwo(b, "Ready2", func(b *testing.B) {
		work, done, sum := sync2.NewChan[int](1), sync2.NewChan[struct{}](0), 0
		for range b.N {
			var v int
			work.Send(1)
			sync2.Select(work.RecvCase(&v, nil), done.RecvCase(nil, nil))
			sum += v
		}
		expect(b, "values", sum, b.N)
	}, func(b *testing.B) {
		work, done, sum := make(chan int, 1), make(chan struct{}), 0
		for range b.N {
			work <- 1
			select {
			case v := <-work:
				sum += v
			case <-done:
			}
		}
		expect(b, "values", sum, b.N)
	})

	onOneAndTwo(b, "Ready4", func(b *testing.B) {
		c := fourChans(1)
		for i := range c {
			c[i].Send(i)
		}
		for range b.N {
			var v int
			sync2.Select(c[0].RecvCase(&v, nil), c[1].RecvCase(&v, nil), c[2].RecvCase(&v, nil), c[3].RecvCase(&v, nil))
			c[v].Send(v)
		}
	}, func(b *testing.B) {
		c := fourChannels(1)
		for i := range c {
			c[i] <- i
		}
		for range b.N {
			v := receiveAny(&c)
			c[v] <- v
		}
	})

	onOneAndTwo(b, "Default", func(b *testing.B) {
		c := fourChans(1)
		for range b.N {
			if _, ok := sync2.TrySelect(c[0].RecvCase(nil, nil), c[1].RecvCase(nil, nil)); ok {
				b.Fatal("one was ready")
			}
		}
	}, func(b *testing.B) {
		c := fourChannels(1)
		for range b.N {
			select {
			case <-c[0]:
				b.Fatal("one was ready")
			case <-c[1]:
				b.Fatal("one was ready")
			default:
			}
		}
	})

	onOneAndTwo(b, "PingPong", func(b *testing.B) {
		c := fourChans(0)
		threads(2, func(id int) {
			for i := range b.N / 2 {
				if i%2 == id {
					sync2.Select(c[id].SendCase(i), c[2].RecvCase(nil, nil))
				} else {
					sync2.Select(c[1-id].RecvCase(nil, nil), c[2].RecvCase(nil, nil))
				}
			}
		})
	}, func(b *testing.B) {
		c := fourChannels(0)
		goroutines(2, func(id int) {
			for i := range b.N / 2 {
				if i%2 == id {
					select {
					case c[id] <- i:
					case <-c[2]:
					}
				} else {
					select {
					case <-c[1-id]:
					case <-c[2]:
					}
				}
			}
		})
	})

	onOneAndTwo(b, "FanIn", func(b *testing.B) {
		c := fourChans(0)
		threads(5, func(id int) {
			for range b.N / 4 {
				if id < 4 {
					c[id].Send(id)
					continue
				}
				for range 4 {
					var v int
					sync2.Select(c[0].RecvCase(&v, nil), c[1].RecvCase(&v, nil), c[2].RecvCase(&v, nil), c[3].RecvCase(&v, nil))
				}
			}
		})
	}, func(b *testing.B) {
		c := fourChannels(0)
		goroutines(5, func(id int) {
			for range b.N / 4 {
				if id < 4 {
					c[id] <- id
					continue
				}
				for range 4 {
					receiveAny(&c)
				}
			}
		})
	})

	// Each of eight offers to send and to receive on one small buffer, so neither ever has to wait for long.
	onOneAndTwo(b, "Duplex", func(b *testing.B) {
		c := sync2.NewChan[int](4)
		threads(8, func(id int) {
			for range b.N / 8 {
				sync2.Select(c.SendCase(id), c.RecvCase(nil, nil))
			}
		})
	}, func(b *testing.B) {
		c := make(chan int, 4)
		goroutines(8, func(id int) {
			for range b.N / 8 {
				select {
				case c <- id:
				case <-c:
				}
			}
		})
	})
}

func fourChans(capacity int) (all [4]*sync2.Chan[int]) {
	for i := range all {
		all[i] = sync2.NewChan[int](capacity)
	}
	return all
}

func fourChannels(capacity int) (all [4]chan int) {
	for i := range all {
		all[i] = make(chan int, capacity)
	}
	return all
}

func receiveAny(c *[4]chan int) (v int) {
	select {
	case v = <-c[0]:
	case v = <-c[1]:
	case v = <-c[2]:
	case v = <-c[3]:
	}
	return v
}
