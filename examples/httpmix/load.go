package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"sync"
	"time"
)

// On a processor of today a short request takes about 0.1 ms, and a long one about 50.
const (
	shortSteps  = 50_000
	longSteps   = 500 * shortSteps
	shortPeriod = 5 * time.Millisecond
)

// measure starts a server, and loads it.
func (r *result) measure(program string, clients int, length time.Duration) error {
	server := exec.Command(program)
	server.Stderr = os.Stderr
	in, inErr := server.StdinPipe()
	out, outErr := server.StdoutPipe()
	if err := errors.Join(inErr, outErr, server.Start()); err != nil {
		return err
	}
	var address string
	_, err := fmt.Fscanln(out, &address)
	if err == nil {
		err = r.load(address, clients, length)
	}
	return errors.Join(err, in.Close(), server.Wait())
}

// load sends short requests on a timetable, whether or not the last has been answered. Otherwise a slow server would be asked less.
func (r *result) load(address string, clients int, length time.Duration) (failure error) {
	client := http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 10_000}}
	defer client.CloseIdleConnections()
	var (
		all   sync.WaitGroup
		mu    sync.Mutex
		times = map[int][]time.Duration{} // by steps
	)
	ask := func(steps int) (ok bool) {
		sent := time.Now()
		response, err := client.Get(fmt.Sprintf("http://%s/%d", address, steps))
		if err == nil {
			_, err = io.Copy(io.Discard, response.Body)
			err = errors.Join(err, response.Body.Close())
		}
		took := time.Since(sent)
		mu.Lock()
		defer mu.Unlock()
		times[steps], failure = append(times[steps], took), cmp.Or(failure, err)
		return failure == nil
	}

	start := time.Now()
	for range clients {
		all.Go(func() {
			for time.Since(start) < length && ask(longSteps) {
			}
		})
	}
	for due := shortPeriod; due < length; due += shortPeriod {
		time.Sleep(due - time.Since(start))
		all.Go(func() { ask(shortSteps) })
	}
	all.Wait()

	short := slices.Sorted(slices.Values(times[shortSteps]))
	r.p50, r.p99 = short[len(short)/2], short[len(short)*99/100]
	r.longPerSecond = float64(len(times[longSteps])) / time.Since(start).Seconds()
	return failure
}
