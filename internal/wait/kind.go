package wait

import "github.com/weft/weft/internal/gort"

// A Kind says what a waiter waits for, in reports and traces.
type Kind uint8

// The kinds of wait.
const (
	Sleep Kind = iota
	Park
	Join
	Future
	Mutex
	QueueLock
	Cond
	ReadLock
	WriteLock
	Semaphore
	WaitGroup
	Barrier
	Once
	Send
	Receive
	Executor
	Descriptor
	Selecting
	Go // blocked in the Go runtime or the kernel, and handed off
)

var kindNames = [...]string{
	Sleep:      "Sleep",
	Park:       "Park",
	Join:       "Join",
	Future:     "Future.Get",
	Mutex:      "Mutex.Lock",
	QueueLock:  "QueueLock.Lock",
	Cond:       "Cond.Wait",
	ReadLock:   "RWMutex.RLock",
	WriteLock:  "RWMutex.Lock",
	Semaphore:  "Semaphore.Acquire",
	WaitGroup:  "WaitGroup.Wait",
	Barrier:    "Barrier.Wait",
	Once:       "Once.Do",
	Send:       "Chan.Send",
	Receive:    "Chan.Recv",
	Executor:   "Executor",
	Descriptor: "a file descriptor",
	Selecting:  "Select",
	Go:         "Go or the kernel",
}

// InGo returns the Kind of a wait in one of Go's own queues, given the runtime's reason for it. Only cmd/weft has those.
func InGo(reason uint8) Kind { return Go + 1 + Kind(reason) }

func (k Kind) String() string {
	if k > Go {
		return gort.WaitReasonName(uint8(k - InGo(0)))
	}
	return kindNames[k]
}
