package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/weft/weft/uthread"
)

// A workload runs in a thread, checks its own results, and leaves nothing behind.
type workload struct {
	name  string
	needs need
	body  func(*job)
}

// A need rules out the runtimes on which a workload would rightly hang, or be reported as a deadlock.
type need uint8

const (
	nothing    need = iota
	realTime        // a thread blocks in Go until another has run
	outsiders       // a goroutine or another runtime wakes a thread
	timeSlices      // a thread spins until another has run
)

var workloads = []workload{
	{"allocation", nothing, allocation},
	{"recursion", nothing, recursion},
	{"panics", nothing, panics},
	{"json", nothing, encoding},
	{"arithmetic", nothing, arithmetic},
	{"coroutines", nothing, coroutines},
	{"pull", nothing, pull},
	{"spawn", nothing, spawnTree},
	{"spin", timeSlices, spin},
	{"cond", nothing, boundedBuffer},
	{"chan", nothing, func(j *job) { pipeline(j, false) }},
	{"shared-chan", outsiders, func(j *job) { pipeline(j, true) }},
	{"select", nothing, func(j *job) { selects(j, false) }},
	{"shared-select", outsiders, func(j *job) { selects(j, true) }},
	{"net2", realTime, sockets},
	{"shared-mutex", outsiders, sharedMutex},
	{"nested", outsiders, nestedRuntime},
	{"limits", nothing, limits},
	{"park", nothing, parking},
	{"guard", nothing, guards},
	{"periodic", nothing, periodic},
	{"executor", nothing, executor},
	{"inspect", nothing, inspect},
	{"go-chan", realTime, goChannels},
	{"go-mutex", realTime, goMutex},
	{"log", nothing, logging},
	{"pipe", realTime, osPipe},
	{"fd", nothing, descriptors},
	{"http", realTime, loopbackHTTP},
	{"exec", nothing, childProcess},
	{"os-thread", nothing, lockedOSThread},
	{"sigalrm", nothing, ownAlarm},
}

func selectWorkloads(only string) (chosen []workload, err error) {
	if only == "" {
		return workloads, nil
	}
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	for name := range strings.SplitSeq(only, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return nil, fmt.Errorf("there is no workload %q; choose from %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, workloads[i])
	}
	return chosen, nil
}

// A job is one thread's part in a workload, with random numbers of its own.
type job struct {
	workload
	*machine
	*rand.Rand
}

func (j *job) fork() *job {
	return &job{j.workload, j.machine, rand.New(rand.NewPCG(j.Uint64(), 0))}
}

// spawn starts a thread with random settings.
func (j *job) spawn(fn func(*job)) *uthread.Thread {
	own := j.fork()
	option := pick(j.Rand, uthread.Option{}, uthread.Option{}, uthread.Eager(), uthread.WithPriority(j.IntN(5)-2),
		uthread.WithNice(j.IntN(41)-20), uthread.WithEstimate(j.upTo(time.Millisecond)), uthread.WithQuantum(70*time.Microsecond))
	return uthread.Go(func() { fn(own) }, uthread.WithName(j.name), option)
}

// team runs fn in n threads, and joins them.
func (j *job) team(n int, fn func(j *job, id int)) {
	threads := make([]*uthread.Thread, n)
	for id := range threads {
		threads[id] = j.spawn(func(j *job) { fn(j, id) })
	}
	j.join(threads...)
}

func (j *job) upTo(d time.Duration) time.Duration { return time.Duration(j.Int64N(int64(d))) }

// pause now and then leaves the CPU, in one of the ways there are. On a goroutine it does nothing.
func (j *job) pause() {
	switch n := j.IntN(64); {
	case uthread.Self() == nil:
	case n < 8:
		uthread.Yield()
	case n < 10:
		uthread.Work(j.upTo(100 * time.Microsecond))
	case n == 10:
		d, start := j.upTo(200*time.Microsecond), uthread.Now()
		uthread.Sleep(d)
		j.check(uthread.Now()-start >= d, "Sleep(%v) returned early", d)
	case n == 11 && j.IntN(4) == 0:
		uthread.Blocking(func() {})
	case n == 12:
		uthread.Self().SetPriority(j.IntN(5) - 2)
	}
}
