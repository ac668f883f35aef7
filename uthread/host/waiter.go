package host

import (
	"unsafe"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// A waiter is the host's record of a thread that has waited in Go. It is a cell of the thread's wait.Waiter, so it passes on with the TCB.
//
// The runtime unlocks its own queue before it calls park. So a wake-up may come first, and is then kept.
type waiter struct {
	weftThread // first, so that the runtime's pointer is to both

	gate  wait.Queue // has the thread while it is parked, and guards woken
	woken bool

	poller   edge.Poller // the last that was given Go's epoll instance on its behalf
	watching bool        // this wait counts in that
}

//go:nocheckptr
func waiterOf(t *weftThread) *waiter { return (*waiter)(unsafe.Pointer(t)) }

//go:norace
func self() *weftThread {
	if t := hosted(); t != nil {
		return &wait.Cell[waiter](&t.Waiter).weftThread
	}
	return nil
}

func park(thread *weftThread, reason uint8) {
	w, t := waiterOf(thread), core.Current()
	t.EnterScheduler()
	if w.gate.Lock(); w.woken {
		w.woken = false
		w.gate.Unlock()
	} else if t.Kind = wait.InGo(reason); t.Runtime == home {
		w.gate.Push(&t.Waiter)
		w.gate.Wait(&t.Waiter, nil)
	} else {
		w.parkAway(t)
	}
	if w.watching {
		w.watching = false
		w.poller.End()
	}
	t.LeaveScheduler()
}

// parkAway is for a thread of a runtime that the program has started. To that runtime the wait is one that a goroutine may end, and
// it may stop meanwhile.
func (w *waiter) parkAway(t *core.TCB) {
	if r := t.Runtime; r.Config.Isolated {
		r.AddExternal(1)
		defer r.AddExternal(-1)
	}
	t.Duty = w
	w.gate.Push(&t.Waiter)
	w.gate.Wait(&t.Waiter, nil)
	t.Duty = nil
}

// dropped keeps for good the waiters whose threads were dropped, since some of Go's queues hide their pointers from the collector.
var dropped struct {
	lock    gort.Lock
	waiters []*waiter
}

func (w *waiter) Discharge(tick.Section) {
	dropped.lock.Lock()
	dropped.waiters = append(dropped.waiters, w)
	dropped.lock.Unlock()
}

func ready(thread *weftThread) bool {
	t := hosted()
	if t == nil {
		return false
	}
	t.EnterScheduler()
	waiterOf(thread).wake(tick.Section{Control: &t.Control})
	t.LeaveScheduler()
	return true
}

func wake(thread *weftThread) {
	s := tick.Enter()
	waiterOf(thread).wake(s)
	s.Leave()
}

func (w *waiter) wake(s tick.Section) {
	w.gate.Lock()
	parked := w.gate.Pop()
	w.woken = parked == nil
	w.gate.Unlock()
	parked.Wake(s)
}
