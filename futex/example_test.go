package futex_test

import (
	"fmt"
	"log"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/futex"
)

// An event that happens once: the word is 0 before it and 1 after.
func ExampleWait() {
	var happened atomic.Uint32
	go func() {
		happened.Store(1) // change the word first, then wake
		if _, err := futex.Wake(&happened, math.MaxInt); err != nil {
			log.Fatal(err)
		}
	}()

	for happened.Load() == 0 {
		if err := futex.Wait(&happened, 0); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println("it happened")
	// Output: it happened
}

func ExampleWaitTimeout() {
	var word atomic.Uint32
	fmt.Println(futex.WaitTimeout(&word, 0, time.Millisecond))
	fmt.Println(futex.WaitTimeout(&word, 7, time.Hour)) // the word is not 7, so this does not sleep
	// Output:
	// futex: wait timed out
	// <nil>
}

func ExampleMutex() {
	var (
		mu    futex.Mutex
		total int
		wg    sync.WaitGroup
	)
	for range 4 {
		wg.Go(func() {
			for range 1000 {
				mu.Lock()
				total++
				mu.Unlock()
			}
		})
	}
	wg.Wait()
	fmt.Println(total)
	// Output: 4000
}

func ExampleCond() {
	var (
		mu    futex.Mutex
		queue []string
	)
	nonEmpty := futex.NewCond(&mu)
	go func() {
		mu.Lock()
		defer mu.Unlock()
		queue = append(queue, "first job")
		nonEmpty.Signal()
	}()

	mu.Lock()
	defer mu.Unlock()
	for len(queue) == 0 {
		nonEmpty.Wait()
	}
	fmt.Println(queue[0])
	// Output: first job
}

// Two mappings of one file stand for two processes here. The addresses differ, but the lock is one.
func ExampleSharedMutexAt() {
	fd, err := unix.MemfdCreate("lock", unix.MFD_CLOEXEC)
	if err != nil {
		log.Fatal(err)
	}
	defer unix.Close(fd)
	if err := unix.Ftruncate(fd, futex.SharedMutexSize); err != nil {
		log.Fatal(err)
	}
	open := func() *futex.SharedMutex {
		mem, err := unix.Mmap(fd, 0, futex.SharedMutexSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		if err != nil {
			log.Fatal(err)
		}
		m, err := futex.SharedMutexAt(mem)
		if err != nil {
			log.Fatal(err)
		}
		return m
	}

	ours, theirs := open(), open()
	ours.Lock()
	fmt.Println(theirs.TryLock())
	ours.Unlock()
	fmt.Println(theirs.TryLock())
	// Output:
	// false
	// true
}
