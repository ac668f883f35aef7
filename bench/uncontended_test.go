package bench

import (
	"sync"
	"testing"
	"time"

	"github.com/weft/weft/futex"
	"github.com/weft/weft/sync2"
)

// In these one thread has a primitive to itself. One operation is the body of the loop.

func BenchmarkMutexUncontended(b *testing.B) {
	benchmarkMutex(b, 1, 1)
	benchmarkMutex(b, 1, 2)
}

func BenchmarkUncontendedLock(b *testing.B) {
	var (
		mutex, goMutex = new(sync2.Mutex), new(sync.Mutex)
		rw, goRW       = new(sync2.RWMutex), new(sync.RWMutex)
		inOrder        = new(sync2.QueueLock)
		permits, token = sync2.NewSemaphore(1), make(tokens, 1)
	)
	byToken := func(b *testing.B) {
		for range b.N {
			token <- struct{}{}
			<-token
		}
	}
	onOneAndTwo(b, "TryLock", func(b *testing.B) {
		for range b.N {
			if mutex.TryLock() {
				mutex.Unlock()
			}
		}
	}, func(b *testing.B) {
		for range b.N {
			if goMutex.TryLock() {
				goMutex.Unlock()
			}
		}
	})
	onOneAndTwo(b, "Read", func(b *testing.B) {
		for range b.N {
			rw.RLock()
			rw.RUnlock() //nolint:staticcheck // the empty section is what is timed
		}
	}, func(b *testing.B) {
		for range b.N {
			goRW.RLock()
			goRW.RUnlock() //nolint:staticcheck // likewise
		}
	})
	onOneAndTwo(b, "Write", func(b *testing.B) {
		for range b.N {
			rw.Lock()
			rw.Unlock() //nolint:staticcheck // likewise
		}
	}, func(b *testing.B) {
		for range b.N {
			goRW.Lock()
			goRW.Unlock() //nolint:staticcheck // likewise
		}
	})
	inKernel := new(futex.Mutex)
	onOneAndTwo(b, "Futex", func(b *testing.B) {
		for range b.N {
			inKernel.Lock()
			inKernel.Unlock() //nolint:staticcheck // likewise
		}
	}, func(b *testing.B) {
		for range b.N {
			goMutex.Lock()
			goMutex.Unlock() //nolint:staticcheck // likewise
		}
	})
	onOneAndTwo(b, "QueueLock", func(b *testing.B) {
		for range b.N {
			inOrder.Lock()
			inOrder.Unlock() //nolint:staticcheck // likewise
		}
	}, byToken)
	onOneAndTwo(b, "Semaphore", func(b *testing.B) {
		for range b.N {
			permits.Acquire(1)
			permits.Release(1)
		}
	}, byToken)
}

func BenchmarkUncontendedEvent(b *testing.B) {
	var (
		changed, goChanged = sync2.NewCond(new(sync2.Mutex)), sync.NewCond(new(sync.Mutex))
		jobs, goJobs       = new(sync2.WaitGroup), new(sync.WaitGroup)
		once, goOnce       = new(sync2.Once), new(sync.Once)
	)
	onOneAndTwo(b, "Signal", func(b *testing.B) {
		for range b.N {
			changed.Signal()
			changed.Broadcast()
		}
	}, func(b *testing.B) {
		for range b.N {
			goChanged.Signal()
			goChanged.Broadcast()
		}
	})
	onOneAndTwo(b, "WaitGroup", func(b *testing.B) {
		for range b.N {
			jobs.Add(1)
			jobs.Done()
			jobs.Wait()
		}
	}, func(b *testing.B) {
		for range b.N {
			goJobs.Add(1)
			goJobs.Done()
			goJobs.Wait()
		}
	})
	onOneAndTwo(b, "Once", func(b *testing.B) {
		for range b.N {
			once.Do(func() {})
		}
	}, func(b *testing.B) {
		for range b.N {
			goOnce.Do(func() {})
		}
	})
}

func BenchmarkUncontendedChan(b *testing.B) {
	values, goValues := sync2.NewChan[int](1), &goChannel{values: make(chan int, 1)}
	onOneAndTwo(b, "Buffered", func(b *testing.B) {
		for i := range b.N {
			values.Send(i)
			values.Recv()
		}
	}, func(b *testing.B) {
		for i := range b.N {
			goValues.Send(i)
			goValues.Recv()
		}
	})
	onOneAndTwo(b, "Empty", func(b *testing.B) {
		for range b.N {
			if _, err := values.TryRecv(); err == nil {
				b.Fatal("it was not empty")
			}
		}
	}, func(b *testing.B) {
		for range b.N {
			select {
			case <-goValues.values:
				b.Fatal("it was not empty")
			default:
			}
		}
	})
	onOneAndTwo(b, "Timeout", func(b *testing.B) {
		for i := range b.N {
			values.Send(i)
			got(values.RecvTimeout(time.Minute))
		}
	}, func(b *testing.B) {
		for i := range b.N {
			goValues.Send(i)
			got(goValues.RecvTimeout(time.Minute))
		}
	})
	onOneAndTwo(b, "Context", func(b *testing.B) {
		ctx := b.Context()
		for i := range b.N {
			values.Send(i)
			got(values.RecvContext(ctx))
		}
	}, func(b *testing.B) {
		ctx := b.Context()
		for i := range b.N {
			goValues.Send(i)
			got(goValues.RecvContext(ctx))
		}
	})
}
