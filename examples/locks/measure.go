package main

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

// A workload is threads that do nothing but take one lock, over and over.
type workload struct {
	cfg               uthread.Config
	threads           int
	duration          time.Duration
	critical, outside time.Duration
}

type result struct {
	turns   []int64 // how often each thread had the lock
	elapsed time.Duration
	burnt   time.Duration // by the whole process, in user and kernel mode
}

func (w workload) measure(lock sync.Locker) (result, error) {
	r := result{turns: make([]int64, w.threads)}
	var guarded int64
	var over atomic.Bool
	var before, after time.Duration
	var errBefore, errAfter error

	compete := func() (turns int64) {
		for ; !over.Load(); turns++ {
			lock.Lock()
			seen := guarded
			uthread.Work(w.critical)
			guarded = seen + 1
			lock.Unlock()
			uthread.Work(w.outside)
		}
		return turns
	}
	err := uthread.Run(w.cfg, func() {
		var start sync2.Semaphore
		var threads sync2.WaitGroup
		for i := range r.turns {
			threads.Go(func() {
				start.Acquire(1)
				r.turns[i] = compete()
			})
		}
		before, errBefore = cpuTime()
		began := time.Now()
		// A goroutine ends the run, because without preemption no other thread might get a CPU.
		time.AfterFunc(w.duration, func() { over.Store(true) })
		start.Release(w.threads)
		threads.Wait()
		r.elapsed = time.Since(began)
		after, errAfter = cpuTime()
	})
	if err := errors.Join(err, errBefore, errAfter); err != nil {
		return r, err
	}
	if guarded != r.total() {
		return r, fmt.Errorf("%T lost %d of %d updates", lock, r.total()-guarded, r.total())
	}
	r.burnt = after - before
	return r, nil
}

func cpuTime() (time.Duration, error) {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return 0, fmt.Errorf("getrusage: %w", err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), nil
}

func (r result) total() (sum int64) {
	for _, n := range r.turns {
		sum += n
	}
	return sum
}

// fairness is Jain's index: 1 if all n threads had equally many turns, and 1/n if one had them all.
func (r result) fairness() float64 {
	var squares float64
	for _, n := range r.turns {
		squares += float64(n) * float64(n)
	}
	sum := float64(r.total())
	return sum * sum / (float64(len(r.turns)) * max(squares, 1))
}

// leastOverMost compares the unluckiest thread with the luckiest. It is 0 if one starved.
func (r result) leastOverMost() float64 {
	return float64(slices.Min(r.turns)) / float64(max(slices.Max(r.turns), 1))
}
