package main

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// The workloads of this file wait in weft's own primitives.

func boundedBuffer(j *job) {
	const pairs, each = 3, 60
	var mu sync2.Mutex
	var buffer []*tree
	notEmpty, notFull := sync2.NewCond(&mu), sync2.NewCond(&mu)
	j.team(2*pairs, func(j *job, id int) {
		for range each {
			mu.Lock()
			if id < pairs {
				for len(buffer) == 2 {
					notFull.Wait()
				}
				buffer = append(buffer, newTree(3, 1))
				notEmpty.Signal()
			} else {
				for len(buffer) == 0 {
					if id == pairs {
						notEmpty.WaitTimeout(j.upTo(time.Millisecond) + 1)
					} else {
						notEmpty.Wait()
					}
				}
				j.checkTree(buffer[0], 3, 1)
				buffer = buffer[1:]
				notFull.Signal()
			}
			j.pause()
			mu.Unlock()
		}
	})
	j.check(len(buffer) == 0, "%d items were left over", len(buffer))
}

// start runs fn in a thread or a goroutine, and returns the way to wait for it.
func (j *job) start(goroutine bool, fn func(*job)) (await func()) {
	if !goroutine {
		t := j.spawn(fn)
		return func() { j.join(t) }
	}
	var ended sync.WaitGroup
	own := j.fork()
	ended.Go(func() { fn(own) })
	return ended.Wait
}

func pipeline(j *job, withGoroutines bool) {
	const items = 100
	source := sync2.NewChan[*tree](j.IntN(3))
	var stages []func()
	in := source
	for range 4 {
		from, to := in, sync2.NewChan[*tree](j.IntN(3))
		stages = append(stages, j.start(withGoroutines && j.IntN(2) == 0, func(j *job) {
			defer to.Close()
			for t := range from.All() {
				if j.pause(); !to.SendTimeout(t, j.upTo(100*time.Microsecond)) {
					to.Send(t)
				}
			}
		}))
		in = to
	}
	stages = append(stages, j.start(false, func(*job) {
		defer source.Close()
		for i := range items {
			source.Send(newTree(3, i))
		}
	}))
	received := 0
	for t := range in.All() {
		j.checkTree(t, 3, received)
		received++
	}
	j.check(received == items, "%d of %d items arrived", received, items)
	for _, await := range stages {
		await()
	}
}

// sharedMutex contends with goroutines, and with the round's other runtimes.
func sharedMutex(j *job) {
	var parties []func()
	for i := range 4 {
		parties = append(parties, j.start(i == 0, func(j *job) {
			for range 50 {
				j.lock.Lock()
				j.check(j.credits == j.debits, "two held the Mutex at once")
				j.credits++
				j.pause()
				j.debits++
				j.lock.Unlock()
			}
		}))
	}
	for _, await := range parties {
		await()
	}
}

func nestedRuntime(j *job) {
	values := sync2.NewChan[*tree](0)
	inner := j.spawn(func(j *job) {
		defer values.Close()
		j.must(uthread.Run(uthread.Config{CPUs: 1 + j.IntN(2), Quantum: timer.MinPeriod}, func() {
			j.team(2, func(j *job, _ int) {
				for range 20 {
					values.Send(newTree(3, 1))
					j.pause()
				}
			})
		}))
	})
	received := 0
	for t := range values.All() {
		j.checkTree(t, 3, 1)
		received++
	}
	j.check(received == 40, "%d of 40 values arrived", received)
	j.join(inner)
}

// limits races a send against a timeout or a context. The value must be received exactly once.
func limits(j *job) {
	const scale = 200 * time.Microsecond
	c := sync2.NewChan[int](0)
	for i := range 20 {
		sender := j.spawn(func(j *job) {
			uthread.Sleep(j.upTo(scale))
			c.Send(i)
		})
		var got int
		var err error
		if i%2 == 0 {
			got, err = c.RecvTimeout(j.upTo(scale))
		} else {
			ctx, cancel := context.WithTimeout(context.Background(), j.upTo(scale))
			got, err = c.RecvContext(ctx)
			cancel()
		}
		if err != nil {
			j.check(errors.Is(err, sync2.ErrTimeout) || errors.Is(err, context.DeadlineExceeded), "a receive failed: %w", err)
			got, _ = c.Recv()
		}
		j.check(got == i, "received %d for %d", got, i)
		if errors.Is(sender.JoinTimeout(j.upTo(scale)), uthread.ErrTimeout) {
			j.join(sender)
		}
	}
}

func parking(j *job) {
	const rounds = 100
	self, turn := uthread.Self(), 0
	peer := j.spawn(func(j *job) {
		for range rounds {
			if !uthread.ParkTimeout(j.upTo(50 * time.Microsecond)) {
				uthread.Park()
			}
			turn++
			self.Unpark()
		}
	})
	for i := range rounds {
		peer.Unpark()
		j.pause()
		uthread.Park()
		j.check(turn == i+1, "Park returned at turn %d, not %d", turn, i+1)
	}
	j.join(peer)
}

// guards updates a counter under a mask, which is enough if there is one CPU.
func guards(j *job) {
	const threads, each = 4, 100
	var counters [threads]int
	j.team(threads, func(j *job, id int) {
		counter := &counters[id*min(j.cfg.CPUs-1, 1)]
		for range each {
			guard := timer.Mask()
			before := *counter
			j.checkTree(newTree(4, id), 4, id)
			*counter = before + 1
			j.pause()
			j.check(timer.Masked(), "the mask was lost in a switch")
			guard.Restore()
		}
	})
	total := counters[0] + counters[1] + counters[2] + counters[3]
	j.check(total == threads*each && !timer.Masked(), "%d of %d masked updates took effect", total, threads*each)
}

func periodic(j *job) {
	const period, jobs = 500 * time.Microsecond, 5
	start := uthread.Now()
	err := uthread.Go(func() {
		for range jobs {
			uthread.Work(period / 20)
			uthread.NextPeriod()
		}
	}, uthread.WithPeriod(policy.Periodic{Period: period, Budget: period / 5})).Join()
	if !errors.Is(err, policy.ErrRefused) {
		j.must(err)
		j.check(uthread.Now()-start >= jobs*period, "a periodic thread was released early")
	}
}

func executor(j *job) {
	e, err := uthread.NewExecutor(1 + j.IntN(4))
	j.must(err)
	var ran, wanted atomic.Int64
	ticker, err := uthread.SubmitEvery(e, 300*time.Microsecond, func() error { return nil })
	j.must(err)
	submit := func(j *job) {
		for i := range 25 {
			own, kind := j.fork(), j.IntN(8)
			f, err := uthread.SubmitAfter(e, j.upTo(400*time.Microsecond)-200*time.Microsecond, func() (*tree, error) {
				ran.Add(1)
				if own.pause(); kind == 0 {
					runtime.Goexit()
				} else if kind == 1 {
					panic("on purpose")
				}
				return newTree(4, i), nil
			})
			j.must(err)
			if j.pause(); j.IntN(4) == 0 && f.Cancel() {
				continue
			}
			wanted.Add(1)
			t, err := f.GetTimeout(j.upTo(100 * time.Microsecond))
			if errors.Is(err, uthread.ErrTimeout) {
				t, err = f.Get()
			}
			if j.check((err != nil) == (kind < 2), "a job of kind %d gave %v", kind, err); err == nil {
				j.checkTree(t, 4, i)
			}
		}
	}
	await := j.start(j.allows(outsiders), submit)
	submit(j)
	await()
	j.must(e.Shutdown())
	_, err = ticker.Get()
	j.check(errors.Is(err, uthread.ErrShutdown), "the periodic job ended with %v", err)
	j.check(ran.Load() == wanted.Load(), "%d jobs ran, of %d", ran.Load(), wanted.Load())
}

func inspect(j *job) {
	self := uthread.Self()
	rt := self.Runtime()
	j.start(j.allows(realTime) && j.IntN(2) == 0, func(j *job) {
		for range 3 {
			before := rt.Stats()
			var dump strings.Builder
			j.must(rt.Dump(&dump))
			j.check(strings.Contains(dump.String(), self.String()), "the dump lacks %v:\n%s", self, &dump)
			j.check(slices.Contains(rt.Threads(), self), "Threads lacks %v", self)
			j.check(self.Stats().CPUTime >= 0, "a thread's CPU time is negative")
			j.pause()
			j.check(rt.Stats().Switches >= before.Switches, "the count of switches has gone down")
		}
	})()
}
