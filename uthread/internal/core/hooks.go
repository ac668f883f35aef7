package core

import (
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// hooks is how the packages below call the core: it is their wait.Scheduler and their tick.Server. Park and Ready are
// in switch.go.
type hooks struct{}

var theHooks = new(hooks)

func init() { wait.SetScheduler(theHooks) }

func (*hooks) Yield() { Yield() }

func (*hooks) EndSlice(w *wait.Thread) bool {
	t := AsTCB(w)
	t.EnterScheduler()
	k := t.carrier()
	c := k.Lock()
	sliced := c != nil && c.local != nil && c.local.Sliced() && !t.MaskedByProgram()
	k.unlock()
	if t.LeaveScheduler(); sliced {
		Yield()
	}
	return sliced
}

func (*hooks) Now(w *wait.Thread) (now int64) {
	Hidden(func() { now = AsTCB(w).Runtime.Engine.Now() })
	return now
}

func (*hooks) Spin(w *wait.Thread) { AsTCB(w).Runtime.Virtual.Spin(AsTCB(w)) }

func (*hooks) Choose(w *wait.Thread, n int) int { return AsTCB(w).Runtime.Virtual.Choose(AsTCB(w), n) }

func (*hooks) Step(w *wait.Thread, operation string, object any) {
	AsTCB(w).Runtime.Virtual.Step(AsTCB(w), operation, object)
}

func (*hooks) Unlocked(w *wait.Thread, q *wait.Queue) {
	t := AsTCB(w)
	t.Runtime.lender.Unlocked(q, t.carrier())
}

// Masked makes sure that a thread which has just masked has a CPU.
func (*hooks) Masked(c *tick.Control) {
	Hidden(func() {
		t := TCBOf(c)
		if k := t.carrier(); k.lock()&tick.Lost != 0 {
			t.goHome(k, byStray)
		} else {
			k.unlock()
		}
	})
}

// Ticked delivers a tick that found the thread masked.
func (*hooks) Ticked(c *tick.Control) { Hidden(func() { TCBOf(c).GoHome(ByTick) }) }
