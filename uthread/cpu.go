package uthread

import (
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
)

// A cpu is the right to run one thread at a time.
type cpu struct {
	// Guarded by the lock of the owner. Others peek at the counters.
	queue      runQueue
	now        int64 // the clock, as last read
	sliceStart int64
	unread     int32  // events to go before the clock is read again
	drained    uint32 // times that the queue has become empty
	switches   uint64
	free       *task
	pooled     int
	credit     int64 // see spendCredit
	id, lastID uint64
	competing  atomic.Bool // the owner's timer covers the end of the slice
	rt         *Runtime

	stride      int32 // the last value of unread
	running     *Thread
	preemptions uint64
	steals      uint64
	balanceAt   int64
	passedOver  uint32 // the place in the queue of the first thread that Eager ones have gone ahead of
	passedSince int64
	seenDrained []uint32 // of each CPU, at the last look
	index       int
	core        int // -1 unless cores are bound

	_     [64]byte                // other CPUs write what follows
	owner atomic.Pointer[carrier] // nil while the CPU is on its way to a carrier
	sleep atomic.Uint32           // see idle.go; also the futex word of an idle CPU
	rung  atomic.Bool             // there may be work for it
	stuck atomic.Bool             // see balance.go
	down  atomic.Bool             // it will have no more carriers
	_     [64]byte
}

const (
	maxPooledTasks = 512
	maxPooledStack = 16 << 10
	batch          = 256 // of thread numbers and of credit
)

// successor takes the first runnable thread and makes it the running one, if it can be switched to directly.
func (c *cpu) successor(k *carrier) *task {
	if c.queue.empty() {
		return nil
	}
	thread := c.queue.front()
	t := thread.task
	if t == nil {
		if t = c.free; t == nil || thread.special {
			return nil
		}
		c.unpool().adopt(thread)
	} else if !t.Saved() || thread.special || t.rare != nil && t.rare.directOn != k {
		return nil
	}
	c.queue.dropStarted()
	if c.queue.empty() {
		c.drained++
	} else if c.queue.len() > cachedThreads {
		c.prefetch()
	}
	c.tickClock()
	c.begin(thread)
	k.run(t, c)
	return t
}

// cachedThreads is about how many threads can take turns without leaving the processor's caches.
const cachedThreads = 256

// prefetch fetches a stack some way along a long queue. The processor foresees the handles and tasks itself.
func (c *cpu) prefetch() {
	if t := (*c.queue.slot(c.queue.head + 4)).task; t != nil {
		t.PrefetchStack()
	}
}

// begin starts the slice of a thread that has been taken from the queue.
func (c *cpu) begin(t *Thread) {
	t.setState(Running)
	t.waited += c.now - t.readyAt
	gort.Link(&c.running, t) // its task keeps it alive, and lets go with a write barrier
	c.sliceStart = c.now
	c.switches++
}

// markWaiting prepares the thread that has just been replaced to go back in the queue.
func (c *cpu) markWaiting(t *Thread) {
	if c.queue.empty() {
		c.drained-- // not for long enough to count
	}
	t.setState(Runnable)
	t.readyAt = c.now
}

// succeed is successor for a thread that has ended. If the next thread has no stack yet, it gets this one.
func (c *cpu) succeed(k *carrier, t *task) *task {
	if race.Enabled || c.queue.empty() || c.pooled == maxPooledTasks { // a stack's history would look like races
		return nil
	}
	thread := t.thread
	t.disown()
	c.pool(t)
	if next := c.successor(k); next != nil {
		c.credit++
		return next
	}
	c.unpool().thread = thread
	return nil
}

// pool keeps an empty task for a later thread.
func (c *cpu) pool(t *task) {
	gort.Link(&t.nextFree, c.free)
	gort.Link(&c.free, t)
	c.pooled++
}

func (c *cpu) unpool() *task {
	t := c.free
	gort.Link(&c.free, t.nextFree)
	gort.Link(&t.nextFree, nil)
	c.pooled--
	return t
}

// admit queues a thread that the running one has created or woken.
func (c *cpu) admit(k *carrier, t *Thread) {
	c.tickClock()
	t.readyAt = c.now
	c.queue.push(t)
	if !c.competing.Load() {
		c.startCompeting(k)
	}
}

// mayPass is asked before the Eager thread at the front of the queue goes ahead of the rest. Such threads, and their
// creators, may do that for one quantum between them.
func (c *cpu) mayPass() bool {
	q := &c.queue
	if ahead := c.passedOver - q.head; ahead == 0 || ahead >= uint32(q.len()) { // it has had its turn, or there is none
		c.passedOver, c.passedSince = q.head+1, c.now
	}
	return time.Duration(c.now-c.passedSince) < slice(c.rt.cfg.Quantum)
}

// startCompeting starts the slice of a thread that had the CPU to itself.
func (c *cpu) startCompeting(k *carrier) {
	c.readClock()
	c.sliceStart = c.now
	c.competing.Store(true)
	k.armBy(c.rt.stealer.tickAt(c), c.now)
}

// Reading the clock costs more than a switch. So it is read at every event only while events are at least
// a microsecond apart. When they come faster it is read at a sample of them, and the time since the last
// reading goes to whoever is running. The monitor forces a reading every millisecond, which bounds the error
// when a long run follows a burst.
const (
	exactGap  = 1000 // ns
	maxStride = 255
)

func (c *cpu) tickClock() {
	if c.unread--; c.unread < 0 {
		c.sampleClock()
	}
}

//go:noinline
func (c *cpu) sampleClock() {
	before := c.now
	c.readClock()
	if c.now-before < int64(c.stride+1)*exactGap {
		c.stride = min(2*c.stride+1, maxStride)
	} else {
		c.stride = 0
	}
	c.unread = c.stride - int32(c.now>>4)&(c.stride>>3) // jitter, so as not to fall in step with the threads
}

// readClock brings c.now up to date, and charges the running thread.
func (c *cpu) readClock() {
	now := gort.Nanotime()
	if t := c.running; t != nil {
		t.cpuTime += now - c.now
	}
	c.now = now
}

// The runtime counts its live threads in one word, which every CPU would fight over. So a CPU adds to it in
// batches, and keeps what it has not used, and what ended threads give back, as credit. It has credit only
// while it runs a thread that counts, since its home context returns it all. So the word reaches zero
// exactly when the last such thread has ended.
func (c *cpu) spendCredit() {
	if c.credit == 0 {
		c.rt.live.Add(batch)
		c.credit = batch
	}
	c.credit--
}

func (c *cpu) returnCredit() {
	if credit := c.credit; credit != 0 {
		c.credit = 0
		c.rt.release(credit)
	}
}

// nextID numbers a thread, from a batch for the same reason. A small program's threads are numbered in order.
func (c *cpu) nextID() uint64 {
	if c.id == c.lastID {
		size := uint64(batch)
		if c.lastID < 4*batch {
			size = 1
		}
		c.lastID = c.rt.ids.Add(size)
		c.id = c.lastID - size
	}
	c.id++
	return c.id
}
