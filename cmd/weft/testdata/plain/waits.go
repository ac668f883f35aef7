package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

func osThreads() int { return len(got(os.ReadDir("/proc/self/task"))) }

// crowd has n goroutines wait at once, which must not take an OS thread each.
func crowd(name string, n int, wait, release func()) {
	var started atomic.Int32
	var all sync.WaitGroup
	before := osThreads()
	for range n {
		all.Go(func() { started.Add(1); wait() })
	}
	for int(started.Load()) < n {
		runtime.Gosched()
	}
	check(runtime.NumGoroutine() > n/2, name, ": ", runtime.NumGoroutine(), " goroutines")
	check(osThreads() < before+20, name, ": ", osThreads(), " OS threads")
	release()
	all.Wait()
}

func init() {
	cases["crowds"] = func() {
		const n = 300
		c := make(chan int)
		crowd("send", n, func() { c <- 1 }, func() {
			for range n {
				<-c
			}
		})
		crowd("receive", n, func() { <-c }, func() { close(c) })
		ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
		crowd("select", n, func() {
			select {
			case <-ctx.Done():
			case <-time.After(time.Hour):
			}
		}, cancel)
		var mu sync.Mutex
		mu.Lock()
		crowd("Mutex", n, func() { mu.Lock(); defer mu.Unlock() }, mu.Unlock)
		var rw sync.RWMutex
		rw.Lock()
		crowd("RWMutex", n, func() { rw.RLock(); defer rw.RUnlock() }, rw.Unlock)
		var wg sync.WaitGroup
		wg.Add(1)
		crowd("WaitGroup", n, wg.Wait, wg.Done)
		cond, open := sync.NewCond(&mu), false
		crowd("Cond", n, func() {
			mu.Lock()
			defer mu.Unlock()
			for !open {
				cond.Wait()
			}
		}, func() { mu.Lock(); open = true; mu.Unlock(); cond.Broadcast() })
		var awake atomic.Bool
		crowd("Sleep", n, func() {
			for !awake.Load() {
				time.Sleep(100 * time.Millisecond)
			}
		}, func() { awake.Store(true) })

		l := got(net.Listen("tcp", "127.0.0.1:0"))
		readers, writers := make(chan io.ReadCloser, 2*n), []io.Closer(nil)
		for range n / 3 {
			r, w, err := os.Pipe()
			check(err == nil, err)
			readers <- r
			readers <- got(net.Dial("tcp", l.Addr().String()))
			writers = append(writers, w, got(l.Accept()))
		}
		crowd("descriptors", len(writers), func() { got(io.ReadAll(<-readers)) }, func() {
			for _, w := range writers {
				w.Close()
			}
		})
		fmt.Println("ok")
	}

	// Each waiter's stack is large and nearly empty, so a collection shrinks it, and moves the variables that it sends and receives.
	cases["moves"] = func() {
		type parcel struct {
			p    *int
			name string
			rest [5]int
		}
		pack := func(i int) parcel { return parcel{&i, fmt.Sprint(i), [5]int{4: i}} }
		intact := func(p parcel) bool { return p.name == fmt.Sprint(*p.p) && p.rest[4] == *p.p }
		const n = 40
		out, in, last := make(chan parcel), make(chan parcel), make(chan parcel)
		unsent, unread := make(chan [3]uint8), make(chan string)
		var wg sync.WaitGroup
		for i := range n {
			wg.Go(func() {
				if deepen(200); i%2 == 0 {
					out <- pack(i)
					deepen(200)
					check(intact(<-in), "a received value")
				} else {
					select {
					case out <- pack(i):
					case <-unsent:
					}
					deepen(200)
					select {
					case p := <-in:
						check(intact(p), "a selected value")
					case unread <- fmt.Sprint(i):
					}
				}
				stale := pack(i)
				stale, ok := <-last
				check(!ok && stale == parcel{}, "the value from a closed channel")
			})
		}
		settle := func() {
			time.Sleep(5 * time.Millisecond)
			runtime.GC()
			runtime.GC()
		}
		settle()
		for range n {
			check(intact(<-out), "a sent value")
		}
		settle()
		for i := range n {
			in <- pack(i)
		}
		settle()
		close(last)
		wg.Wait()
		fmt.Println("ok")
	}

	cases["iterators"] = func() {
		c := make(chan int)
		next, stop := iter.Pull(func(yield func(int) bool) {
			for v := range c {
				var wg sync.WaitGroup
				wg.Go(func() { yield(v) }) // which any goroutine may call
				wg.Wait()
			}
		})
		defer stop()
		go func() {
			defer close(c)
			for i := range 3 {
				c <- i
			}
		}()
		for range 4 {
			var wg sync.WaitGroup
			wg.Go(func() { fmt.Println(next()) })
			wg.Wait()
		}

		runtime.LockOSThread()
		own, stop := iter.Pull(func(yield func(int) bool) { yield(syscall.Gettid()) })
		defer stop()
		tid, _ := own()
		check(tid == syscall.Gettid(), "the iterator has left its locked OS thread")
	}
}

//go:noinline
func deepen(n int) byte {
	var frame [200]byte
	if n > 0 {
		frame[n%200] = deepen(n - 1)
	}
	return frame[0]
}
