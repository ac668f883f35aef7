package host

import (
	"unsafe"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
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
	watching bool        // this wait counts in that or, in simulated time, in home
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
	w.daemon = t.Runtime != home && t.Thread.Droppable()
	return &w.weftThread
}

//go:norace
func park(thread *weftThread, reason uint8, alarmIsStale bool) {
	w := waiterOf(thread)
	t := w.tcb
	away := t.Runtime != home
	if away {
		t.Duty = w // in case it is dropped
	}
	if t.EnterScheduler(); alarmIsStale {
		alarm()
	}
	if w.gate.Lock(); w.woken {
		w.woken = false
		w.gate.Unlock()
	} else if w.parked, t.Kind = true, wait.InGo(reason); away && t.Runtime.Config.Isolated { // to that, it is a goroutine that it waits for
		t.Runtime.AddExternal(1)
		t.Park(&w.gate)
		t.Runtime.AddExternal(-1)
	} else {
		t.Park(&w.gate)
	}
	if away {
		t.Duty = nil
	}
	if w.watching {
		w.unwatch()
	}
	t.LeaveScheduler()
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
func ready(control unsafe.Pointer, thread *weftThread, mayYield bool) bool {
	t := hostedBy(control)
	if t == nil {
		return false
	}
	t.SetMasks(1) // and not Enter, which waits for a CPU: were t dropped there, the wake-up would be lost
	race.Hide()
	if w := waiterOf(thread); w.claim() {
		t.WakeGuest(w.tcb)
	}
	if mayYield {
		t.LeaveScheduler()
	} else {
		tick.Section{Control: &t.Control}.LeaveQuietly()
	}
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
