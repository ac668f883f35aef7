package main

import (
	"slices"
	"sync"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// contend has three threads take a lock, and panics if two ever hold it at once.
func contend(l sync.Locker) {
	var inside explore.Cell[int]
	visit := func() {
		l.Lock()
		if explore.Add(&inside, 1) > 1 {
			panic("two threads hold the lock")
		}
		explore.Add(&inside, -1)
		l.Unlock()
	}
	uthread.Go(visit, uthread.WithName("second"))
	uthread.Go(visit, uthread.WithName("third"))
	visit()
}

// A line is a queue of threads. Like a real one it is read and then written, so it needs a guard.
type line struct {
	threads explore.Cell[*[]*uthread.Thread]
}

func (q *line) join() {
	var threads []*uthread.Thread
	if old := q.threads.Load(); old != nil {
		threads = slices.Clone(*old)
	}
	q.threads.Store(new(append(threads, uthread.Self())))
}

// next takes out the first thread, or returns nil.
func (q *line) next() *uthread.Thread {
	threads := q.threads.Load()
	if threads == nil || len(*threads) == 0 {
		return nil
	}
	q.threads.Store(new((*threads)[1:]))
	return (*threads)[0]
}

// wakeIfAsleep is the wake-up of a simple kernel: unlike Unpark, it does nothing to a thread that is not asleep yet.
func wakeIfAsleep(t *uthread.Thread) {
	if t.State() == uthread.Blocked {
		t.Unpark()
	}
}
