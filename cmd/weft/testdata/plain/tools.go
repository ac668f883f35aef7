package main

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"runtime"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"
)

// Time, ticks and Go's tools.

func init() {
	cases["days"] = func() {
		start := time.Now()
		ctx, cancel := context.WithTimeout(context.Background(), 50*time.Hour)
		defer cancel()
		time.AfterFunc(math.MaxInt64, func() { panic("the end of time") })
		time.AfterFunc(time.Hour, func() { fmt.Println("after", time.Since(start)) })
		for days := time.Tick(24 * time.Hour); ctx.Err() == nil; {
			select {
			case at := <-days:
				fmt.Println("tick", at.Sub(start))
			case <-ctx.Done():
			}
		}
		var slept atomic.Bool
		go func() { time.Sleep(time.Millisecond); slept.Store(true) }()
		for !slept.Load() {
			runtime.Gosched()
		}
		fmt.Println("end", time.Now().Round(0).Sub(start.Round(0)).Round(time.Second))
		go func() {
			time.Sleep(time.Nanosecond)
			fmt.Println("the clock has moved since main returned")
		}()
	}
	cases["punctual"] = func() {
		go func() {
			for {
				time.Sleep(time.Hour)
			}
		}()
		for range 100_000 {
			start := time.Now()
			<-time.After(time.Second)
			check(time.Since(start) == time.Second, "a timer was late")
		}
	}
	cases["outside"] = func() {
		server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }))
		defer server.Close()
		start, client := time.Now(), http.Client{Timeout: 2 * time.Second}
		for range 50 {
			got(client.Get(server.URL)).Body.Close()
		}
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		cat := exec.CommandContext(ctx, "cat")
		cat.Stdin = bytes.NewReader(make([]byte, 1<<20))
		fmt.Println(time.Since(start), len(got(cat.Output())))
	}
	cases["tickers"] = func() {
		var wg sync.WaitGroup
		for range 3000 {
			wg.Go(func() {
				ticks := time.Tick(time.Microsecond)
				for range 10 {
					<-ticks
				}
			})
		}
		wg.Wait()
		fmt.Println("ok")
	}
	cases["names"] = func() {
		c := make(chan int)
		go produce(c, 1)
		<-c
		time.Sleep(time.Millisecond)
	}
	// No signal finds this loop outside the runtime.
	cases["evasive"] = func() {
		type large [60 << 10]byte
		c := make(chan large, 1)
		go func() {
			for value := new(large); ; <-c {
				c <- *value
			}
		}()
		for range 30 {
			time.Sleep(time.Millisecond)
		}
	}
	cases["profiles"] = func() {
		check(pprof.StartCPUProfile(got(os.Create(os.Args[2]))) == nil)
		go produce(make(chan int), 1)
		var wg sync.WaitGroup
		wg.Go(burn)
		wg.Wait()
		pprof.StopCPUProfile()
		check(pprof.Lookup("goroutine").WriteTo(os.Stdout, 1) == nil)
		check(pprof.Lookup("goroutine").WriteTo(os.Stdout, 2) == nil)
	}
	cases["race"] = func() {
		shared, c := 0, make(chan int)
		go func() { shared++; c <- 1 }()
		time.Sleep(time.Millisecond)
		shared++
		<-c
	}
	cases["orders"] = func() {
		shared, c := 0, make(chan int)
		shared++
		time.AfterFunc(time.Millisecond, func() { shared++; c <- 1 })
		<-c
		go func() { shared++; <-c }()
		c <- 1
		go func() { shared++; time.Sleep(time.Millisecond); close(c) }()
		<-c
		fmt.Println(shared)
	}
}

func produce(c chan int, v int) { c <- v }

//go:noinline
func burn() {
	for start := time.Now(); time.Since(start) < 300*time.Millisecond; {
		for range 100_000 {
		}
	}
}
