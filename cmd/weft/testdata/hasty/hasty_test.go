// Package hasty has bugs that only a flag shows.
package hasty

import (
	"flag"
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
