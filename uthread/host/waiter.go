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

	tcb *core.TCB

	gate          wait.Queue // only its lock is used; it guards the next two, and is held until the thread counts as blocked
	parked, woken bool

	poller   edge.Poller // the last that was given Go's epoll instance on its behalf
	watching bool        // this wait counts in that
}

//go:nocheckptr
func waiterOf(t *weftThread) *waiter { return (*waiter)(unsafe.Pointer(t)) }

//go:norace
func self(control unsafe.Pointer) *weftThread {
	t := hostedBy(control)
	if t == nil {
		return nil
	}
	w := wait.Cell[waiter](&t.Waiter)
	if w.tcb == nil {
		w.tcb = t
	}
	return &w.weftThread
}

//go:norace
func park(thread *weftThread, reason uint8) {
	w := waiterOf(thread)
	t := w.tcb
	t.EnterScheduler()
	if w.gate.Lock(); w.woken {
		w.woken = false
		w.gate.Unlock()
	} else if w.parked, t.Kind = true, wait.InGo(reason); t.Runtime == home {
		t.Park(&w.gate)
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
	t.Park(&w.gate)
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

//go:norace
func ready(control unsafe.Pointer, thread *weftThread) bool {
	t := hostedBy(control)
	if t == nil {
		return false
	}
	t.EnterScheduler()
	if w := waiterOf(thread); w.claim() {
		t.WakeGuest(w.tcb)
	}
	t.LeaveScheduler()
	return true
}

func wake(thread *weftThread) {
	s := tick.Enter()
	if w := waiterOf(thread); w.claim() {
		w.tcb.Wake(s)
	}
	s.Leave()
}

// claim reports whether the thread is parked, and so must be woken.
func (w *waiter) claim() (parked bool) {
	w.gate.Lock()
	parked, w.parked, w.woken = w.parked, false, !w.parked
	w.gate.Unlock()
	return parked
}
