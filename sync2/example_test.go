package sync2_test

import (
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// run runs main on one simulated CPU, so that the output is always the same.
func run(main func()) {
	if err := uthread.Run(uthread.Config{CPUs: 1, Virtual: true}, main); err != nil {
		log.Fatal(err)
	}
}

// The holder is preempted. A spinning waiter uses up its time slices, and a blocking one uses nothing.
func Example_spinningAndBlocking() {
	for _, lock := range []sync.Locker{new(sync2.SpinLock), new(sync2.Mutex)} {
		run(func() {
			lock.Lock()
			waiter := uthread.Go(func() {
				lock.Lock()
				defer lock.Unlock()
			})
			uthread.Work(2500 * time.Microsecond)
			lock.Unlock()
			if err := waiter.Join(); err != nil {
				log.Fatal(err)
			}
			fmt.Printf("%T: the waiter burnt %v\n", lock, waiter.Stats().CPUTime.Round(time.Millisecond))
		})
	}
	// Output:
	// *sync2.SpinLock: the waiter burnt 2ms
	// *sync2.Mutex: the waiter burnt 0s
}

func ExampleMutex_LockTimeout() {
	run(func() {
		var m sync2.Mutex
		m.Lock()
		defer m.Unlock()
		uthread.Go(func() { fmt.Println(m.LockTimeout(time.Second), "at", uthread.Now()) })
		uthread.Sleep(time.Minute)
	})
	// Output: false at 1s
}

func ExampleRWMutex() {
	run(func() {
		var m sync2.RWMutex
		visit := func(name string, lock sync.Locker) {
			uthread.Go(func() {
				lock.Lock()
				defer lock.Unlock()
				fmt.Println(uthread.Now(), name)
				uthread.Sleep(time.Second)
			})
		}
		visit("reader", m.RLocker())
		visit("reader", m.RLocker())
		visit("writer", &m)
		visit("late reader", m.RLocker())
	})
	// Output:
	// 0s reader
	// 0s reader
	// 1s writer
	// 2s late reader
}

func ExampleCond() {
	run(func() {
		var m sync2.Mutex
		changed, ready := sync2.NewCond(&m), false
		uthread.Go(func() {
			uthread.Sleep(time.Second)
			m.Lock()
			defer m.Unlock()
			ready = true
			changed.Signal()
		})
		m.Lock()
		defer m.Unlock()
		for !ready {
			changed.Wait()
		}
		fmt.Println("ready at", uthread.Now())
	})
	// Output: ready at 1s
}

// Six jobs of a second each, two at a time.
func ExampleSemaphore() {
	run(func() {
		slots := sync2.NewSemaphore(2)
		var jobs sync2.WaitGroup
		for range 6 {
			jobs.Go(func() {
				slots.Acquire(1)
				defer slots.Release(1)
				uthread.Sleep(time.Second)
			})
		}
		jobs.Wait()
		fmt.Println(uthread.Now())
	})
	// Output: 3s
}

// Outside a thread, Go starts goroutines.
func ExampleWaitGroup_Go() {
	var g sync2.WaitGroup
	squares := make([]int, 4)
	for i := range squares {
		g.Go(func() { squares[i] = i * i })
	}
	g.Wait()
	fmt.Println(squares)
	// Output: [0 1 4 9]
}

func ExampleBarrier() {
	run(func() {
		barrier := sync2.NewBarrier(3)
		for worker := range 3 {
			uthread.Go(func() {
				for phase := range 2 {
					uthread.Sleep(time.Duration(worker+1) * time.Second)
					if barrier.Wait() {
						fmt.Println("phase", phase, "ended at", uthread.Now())
					}
				}
			})
		}
	})
	// Output:
	// phase 0 ended at 3s
	// phase 1 ended at 6s
}

func ExampleOnce() {
	run(func() {
		var once sync2.Once
		for range 2 {
			uthread.Go(func() {
				once.Do(func() {
					fmt.Println("loading")
					uthread.Sleep(time.Second)
				})
				fmt.Println("loaded by", uthread.Now())
			})
		}
	})
	// Output:
	// loading
	// loaded by 1s
	// loaded by 1s
}

func ExampleChan() {
	run(func() {
		words := sync2.NewChan[string](1)
		uthread.Go(func() {
			defer words.Close()
			words.Send("warp")
			words.Send("weft")
		})
		for word := range words.All() {
			fmt.Println(word)
		}
	})
	// Output:
	// warp
	// weft
}
