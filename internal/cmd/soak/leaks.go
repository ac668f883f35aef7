package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
)

// A usage is how much the process holds of each thing that a round must give back.
type usage struct{ stacks, goroutines, files, osThreads int }

// idleOSThreads allows for Go, which keeps every OS thread that it has ever needed, unless that was locked.
const idleOSThreads = 200

func measure() (usage, error) {
	files, filesErr := os.ReadDir("/proc/self/fd")
	threads, threadsErr := os.ReadDir("/proc/self/task")
	return usage{gort.Registered(), runtime.NumGoroutine(), len(files), len(threads)}, errors.Join(filesErr, threadsErr)
}

// takeBaseline first starts what Go starts once and keeps: the netpoller and the goroutine of os/signal.
func takeBaseline() (usage, error) {
	time.Sleep(time.Microsecond)
	signal.Notify(make(chan os.Signal, 1), unix.SIGALRM)
	return measure()
}

// awaitReturn waits for the process to hold no more than the baseline u.
func (u usage) awaitReturn(patience time.Duration) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		now, err := measure()
		if err != nil || now.stacks <= u.stacks && now.goroutines <= u.goroutines && now.files <= u.files &&
			now.osThreads <= u.osThreads+idleOSThreads {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("a leak: the process holds %+v, and began with %+v", now, u)
		}
	}
}

func collections() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return uint64(stats.NumGC)
}
