package main

import (
	"bufio"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"
	"time"
)

// The ways in which a program ends, or must not.

func init() {
	cases["streams"] = func() {
		go func() {
			for { // main does not wait for it
			}
		}()
		line := got(bufio.NewReader(os.Stdin).ReadString('\n'))
		fmt.Printf("%q %q\n", os.Args[2:], line)
		fmt.Fprintln(os.Stderr, "to stderr")
	}
	cases["exit"] = func() {
		go os.Exit(7)
		select {}
	}
	cases["panic"] = func() {
		debug.SetTraceback("all")
		go explode()
		select {}
	}
	cases["last panic"] = func() {
		var wg sync.WaitGroup
		wg.Add(1)
		go func() {
			defer wg.Done()
			panic("as main returns")
		}()
		wg.Wait()
	}
	cases["stuck panic"] = func() {
		stuck := make(stuckError)
		go func() { panic(stuck) }()
		<-stuck
	}
	cases["deadlock"] = func() {
		time.AfterFunc(time.Hour, func() {}).Stop()
		var mu sync.Mutex
		mu.Lock()
		go func() {
			mu.Lock() // the other waits here
		}()
		make(chan int) <- 1 // main waits here
	}
	cases["goexit"] = func() {
		go func() {
			defer fmt.Println("deferred")
			time.Sleep(time.Millisecond)
			runtime.Goexit()
		}()
		runtime.Goexit()
	}
	// Each wait is long enough for a search for deadlock.
	cases["lulls"] = func() {
		const lull = 100 * time.Millisecond
		done := make(chan bool)
		time.AfterFunc(lull, func() { done <- true })
		<-done
		runtime.AddCleanup(new([100]byte), func(bool) { time.Sleep(3 * lull); <-time.After(time.Millisecond); done <- true }, true)
		runtime.GC()
		<-done
		r, _, err := os.Pipe()
		check(err == nil && r.SetReadDeadline(time.Now().Add(6*lull)) == nil)
		_, err = r.Read(make([]byte, 1))
		fmt.Println(os.IsTimeout(err))
	}
	cases["signals"] = func() {
		c := make(chan os.Signal, 1)
		signal.Notify(c, syscall.SIGUSR1)
		fmt.Println("ready")
		fmt.Println(<-c)
		awaitSignal(c)
	}
}

// A stuckError never lets its panic be printed.
type stuckError chan bool

func (e stuckError) Error() string {
	e <- true
	select {}
}

func explode() {
	defer fmt.Println("deferred")
	panic("boom")
}

//go:noinline
func awaitSignal(c chan os.Signal) { <-c }
