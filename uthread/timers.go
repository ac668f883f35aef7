package uthread

import (
	"sync/atomic"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/wait"
)

// timers is a runtime's sleepers and timed waiters, in a four-way heap. Equal deadlines leave in the order
// they came.
//
// Whoever changes the earliest deadline reschedules next, and so sets a tick or an idle timeout for it.
// A thread takes its timer out before it waits again, so an old deadline cannot end a later wait.
type timers struct {
	lock  gort.Lock
	heap  []timerEntry
	added uint64
	first atomic.Int64 // the earliest deadline, or Never
}

type timerEntry struct {
	deadline int64
	order    uint64
	task     *task
}

func (a *timerEntry) before(b *timerEntry) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && a.order < b.order
}

const heapArity = 4

func (ts *timers) earliest() int64 { return ts.first.Load() }

func (ts *timers) add(t *task, deadline int64) {
	ts.lock.Lock()
	ts.added++
	ts.heap = append(ts.heap, timerEntry{})
	ts.settle(len(ts.heap)-1, timerEntry{deadline, ts.added, t})
	ts.lock.Unlock()
}

// deadlineOf is for a task that is in the heap, and that nobody else can take out.
func (ts *timers) deadlineOf(t *task) int64 { return ts.heap[t.timer-1].deadline }

func (ts *timers) remove(t *task) {
	ts.lock.Lock()
	if t.timer != 0 {
		ts.removeAt(int(t.timer) - 1)
	}
	ts.lock.Unlock()
}

// expire returns a thread whose wait has timed out by now, and which the caller must queue, or nil.
func (ts *timers) expire(now int64) *Thread {
	if ts.earliest() > now {
		return nil
	}
	ts.lock.Lock()
	defer ts.lock.Unlock()
	for len(ts.heap) > 0 && ts.heap[0].deadline <= now {
		if t := ts.expireAt(0); t != nil {
			return t
		}
	}
	return nil
}

// expireAt returns nil if the thread has been woken already.
func (ts *timers) expireAt(i int) *Thread {
	t := ts.heap[i].task
	ts.removeAt(i)
	if !t.Expire() {
		return nil
	}
	t.thread.setState(Runnable)
	return t.thread
}

func (ts *timers) removeAt(i int) {
	ts.heap[i].task.timer = 0
	last := len(ts.heap) - 1
	moved := ts.heap[last]
	ts.heap[last] = timerEntry{}
	if ts.heap = ts.heap[:last]; last > 1024 && last < cap(ts.heap)/4 {
		ts.heap = append([]timerEntry(nil), ts.heap...)
	}
	if i < last {
		ts.settle(i, moved)
	} else if last == 0 {
		ts.first.Store(wait.Never)
	}
}

// settle puts e where it belongs, starting from the hole at i.
func (ts *timers) settle(i int, e timerEntry) {
	heap := ts.heap
	place := func(e timerEntry) {
		heap[i] = e
		e.task.timer = int32(i + 1)
	}
	for i > 0 && e.before(&heap[(i-1)/heapArity]) {
		place(heap[(i-1)/heapArity])
		i = (i - 1) / heapArity
	}
	for least := heapArity*i + 1; least < len(heap); least = heapArity*i + 1 {
		for child := least + 1; child < min(heapArity*(i+1)+1, len(heap)); child++ {
			if heap[child].before(&heap[least]) {
				least = child
			}
		}
		if !heap[least].before(&e) {
			break
		}
		place(heap[least])
		i = least
	}
	place(e)
	if first := heap[0].deadline; ts.first.Load() != first {
		ts.first.Store(first)
	}
}
