// Package searched has the tests that BenchmarkWeftTest runs.
package searched

import (
	"context"
	"sync"
	"testing"
	"time"
)

func TestLock(t *testing.T) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	count := 0
	for range 3 {
		wg.Go(func() {
			mu.Lock()
			count++
			mu.Unlock()
		})
	}
	if wg.Wait(); count != 3 {
		t.Fatal(count)
	}
}

func TestPool(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	jobs, results := make(chan int), make(chan int, 20)
	for range 4 {
		go func() {
			for job := range jobs {
				results <- job
			}
		}()
	}
	for job := range 20 {
		select {
		case jobs <- job:
		case <-ctx.Done():
		}
	}
	close(jobs)
	sum := 0
	for range 20 {
		sum += <-results
	}
	if sum != 190 {
		t.Fatal(sum)
	}
}
