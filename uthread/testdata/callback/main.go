// Callback blocks in C, and is called back from C, inside threads.
package main

/*
#include <unistd.h>
#include <sys/syscall.h>

extern void inGo(int depth);

// roundTrip reports whether it was on the same OS thread, with its frame intact, after the callback.
static inline int roundTrip(int depth) {
	volatile long before = syscall(SYS_gettid);
	inGo(depth);
	return before == syscall(SYS_gettid);
}
*/
import "C"

import (
	"fmt"
	"runtime"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

var (
	mu        sync2.Mutex
	callbacks int
)

//go:noinline
func deepen(n int) int {
	var frame [128]int
	if frame[n%len(frame)] = n; n == 0 {
		runtime.GC()
		return 0
	}
	return deepen(n-1) + frame[n%len(frame)]
}

//export inGo
func inGo(depth C.int) {
	mu.Lock()
	callbacks++
	uthread.Yield()
	mu.Unlock()
	for start := time.Now(); time.Since(start) < 500*time.Microsecond; {
	}
	deepen(50)
	if depth > 0 && C.roundTrip(depth-1) == 0 {
		panic("a nested callback changed OS thread")
	}
}

func main() {
	for _, cpus := range []int{1, 2} {
		err := uthread.Run(uthread.Config{CPUs: cpus, Quantum: 100 * time.Microsecond}, func() {
			for range 5 {
				uthread.Go(func() {
					for range 5 {
						if C.roundTrip(1) == 0 {
							panic("a callback changed OS thread")
						}
						C.usleep(3000)
					}
				})
			}
		})
		fmt.Println(callbacks, err)
	}
}
