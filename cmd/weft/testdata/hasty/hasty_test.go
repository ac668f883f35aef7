// Package hasty has bugs that only a flag shows.
package hasty

import (
	"flag"
	"fmt"
	"math/rand"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var limit = flag.Duration("limit", time.Hour, "how long to wait")

func TestTimeout(t *testing.T) {
	answer := make(chan int)
	go func() { answer <- 42 }()
	select {
	case <-answer:
	case <-time.After(*limit):
	}
}

// The two are ordered, unless the reader gets in between the writer's steps.
func TestRace(t *testing.T) {
	var begun, ended atomic.Bool
	var wg sync.WaitGroup
	shared := 0
	wg.Go(func() {
		begun.Store(true)
		shared++
		ended.Store(true)
	})
	if begun.Load() && !ended.Load() {
		t.Log(shared)
	}
	wg.Wait()
}

func TestRaceUnderReadLocks(t *testing.T) {
	var mu sync.RWMutex
	var wg sync.WaitGroup
	shared := 0
	for range 2 {
		wg.Go(func() {
			mu.RLock()
			defer mu.RUnlock()
			shared++
		})
	}
	wg.Wait()
}

func TestRaceBetweenUsesOfAPool(t *testing.T) {
	var wg sync.WaitGroup
	shared := ""
	for i := range 2 {
		wg.Go(func() { shared = fmt.Sprint(i); _ = fmt.Sprint(shared) })
	}
	wg.Wait()
}

func TestRaceBetweenTimers(t *testing.T) {
	shared, done := 0, make(chan bool)
	time.AfterFunc(time.Hour, func() { shared++; close(done) })
	shared++
	<-time.After(time.Second)
	<-done
}

func TestRaceOnceInitialised(t *testing.T) {
	shared := 0
	go func() { shared++; rand.Int() }()
	time.Sleep(time.Second)
	rand.Int()
	shared++
}
