package sync2

import (
	"reflect"
	"unsafe"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Line is a primitive whose waiters a test can count, to learn that one has arrived.
type Line interface{ Queued() int }

func (m *Mutex) Queued() int     { return length(&m.queue.Queue) }
func (l *QueueLock) Queued() int { return length(&l.queue) }
func (m *RWMutex) Queued() int   { return length(&m.queue) }
func (c *Cond) Queued() int      { return length(&c.queue.Queue) }
func (m *Semaphore) Queued() int { return length(&m.queue.Queue) }
func (g *WaitGroup) Queued() int { return length(&g.queue) }
func (b *Barrier) Queued() int   { return length(&b.queue) }
func (o *Once) Queued() int      { return length(&o.queue) }
func (c *Chan[T]) Queued() int   { return length(&c.queue) }

func (l *TicketLock) Queued() int { return max(int(l.next.Load()-l.serving.Load())-1, 0) }

// Queued is exact only while l stays with one holder.
func (l *MCSLock) Queued() (n int) {
	for node := l.holder.next.Load(); node != nil; node = node.next.Load() {
		n++
	}
	return n
}

var nextField, _ = reflect.TypeFor[wait.Waiter]().FieldByName("next")

// length walks the ring of waiters, which no primitive needs to do.
func length(q *wait.Queue) (n int) {
	defer tick.Enter().Leave()
	q.Lock()
	defer q.Unlock()
	for w := q.Front(); w != nil && (n == 0 || w != q.Front()); n++ {
		w = *(**wait.Waiter)(unsafe.Add(unsafe.Pointer(w), nextField.Offset))
	}
	return n
}
