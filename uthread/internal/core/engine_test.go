package core_test

import (
	"fmt"
	"log"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/dispatch"
	"github.com/weft/weft/uthread/internal/engine/simulation"
	"github.com/weft/weft/uthread/internal/inspect"
	"github.com/weft/weft/uthread/internal/timers"
	"github.com/weft/weft/uthread/policy"
)

// This file is the model for a new engine: copy fifo into a package of its own, and name it in uthread's engineFor.
// It leaves out only the accounts of time and the calls of Runtime.Trace.

// fifo is a whole engine. All the CPUs share one list, and each runs a thread for a quantum at most.
type fifo struct {
	timers.Heap
	rt *core.Runtime

	lock     gort.Lock // not a Go lock, which a preempted thread might hold
	runnable []*core.Thread
}

func (e *fifo) Start(r *core.Runtime) error {
	e.rt = r
	return nil
}

func (e *fifo) Ready(t *core.Thread, _ policy.Reason, _ *core.Carrier) {
	e.lock.Lock()
	e.runnable = append(e.runnable, t)
	e.lock.Unlock()
	for _, c := range e.rt.CPUs {
		c.Ring()
	}
}

func (e *fifo) Reschedule(k *core.Carrier, prev *core.Thread, why core.Cause) *core.Thread {
	e.lock.Lock()
	defer e.lock.Unlock()
	now := e.Now()
	e.Expire(now, func(t *core.Thread) { e.runnable = append(e.runnable, t) })
	if prev != nil && why != core.ByBlock && why != core.ByExit {
		prev.SetState(core.Runnable)
		e.runnable = append(e.runnable, prev)
	}
	if len(e.runnable) == 0 {
		return nil
	}
	next := e.runnable[0]
	e.runnable = e.runnable[1:]
	next.SetState(core.Running)
	k.CPU().Switches++
	k.ArmBy(min(wait.Later(now, core.Slice(e.rt.Config.Quantum)), e.NextTimer()), now)
	return next
}

func (e *fifo) Unstarted(visit func(*core.Thread)) {
	for _, t := range e.runnable {
		if t.State() == core.Nascent {
			visit(t)
		}
	}
}

func (*fifo) Now() int64                                        { return gort.Nanotime() }
func (e *fifo) IdleUntil(*core.CPU) int64                       { return e.NextTimer() }
func (e *fifo) Watch(int64)                                     { e.WakeOverdue(e.rt) }
func (*fifo) Admit(*core.Thread, *core.Carrier) error           { return nil }
func (*fifo) Blocking(*core.Carrier, *core.Thread, *wait.Limit) {}
func (*fifo) Ending(*core.Carrier, *core.Thread)                {}
func (*fifo) Changed(*core.Thread, *core.Carrier)               {}
func (*fifo) Times(*core.Thread) (ran, waited int64)            { return 0, 0 }

// directFIFO adds direct switches. Its CPUs still share the one list, so it is the Queue of them all.
type directFIFO struct {
	fifo
	direct int // switches
}

func (e *directFIFO) Queue(*core.CPU) core.Queue { return e }

func (e *directFIFO) Successor(k *core.Carrier, prev *core.Thread, why core.Cause) (next *core.TCB) {
	e.lock.Lock()
	defer e.lock.Unlock()
	if len(e.runnable) == 0 {
		return nil
	}
	thread := e.runnable[0]
	if next = thread.TCB; next == nil {
		next = k.CPU().Furnish(thread)
	} else if !k.CanSwitchTo(next) {
		next = nil
	}
	if next == nil {
		return nil
	}
	if e.runnable = e.runnable[1:]; why == core.ByYield {
		prev.SetState(core.Runnable)
		e.runnable = append(e.runnable, prev)
	}
	thread.SetState(core.Running)
	k.CPU().Switches++
	e.direct++
	return next
}

func (e *directFIFO) TickBy(k *core.Carrier, deadline int64) { k.ArmBy(deadline, e.Now()) }

func (*directFIFO) Push(*core.Carrier, *core.Thread) bool { return false }

type plainObserver struct{ inspect.Detector }

func (plainObserver) Panicked(value any, stack []byte) error {
	return fmt.Errorf("%v\n%s", value, stack)
}
func (plainObserver) Trace(core.Event) {}
func (plainObserver) Note(core.Note)   {}
func (plainObserver) Warn(err error)   { log.Print(err) }

func runOn(t *testing.T, e core.Engine, cpus int, main func()) error {
	cfg := core.Config{CPUs: cpus, Quantum: time.Millisecond, MaxSpares: 100, Isolated: true}
	r, err := core.New(cfg, e, plainObserver{})
	require.NoError(t, err)
	require.NoError(t, r.Launch())
	r.Inject(r.NewThread(main))
	r.Close()
	<-r.Done()
	return r.Result()
}

// everything needs an engine to preempt, wake, time out and hand off.
func everything(t *testing.T) {
	uthread.Go(rig.SpinForEver, uthread.Daemon())
	var mu sync2.Mutex
	count := 0
	rig.Team(t, 8, func(id int) {
		for range 20 {
			mu.Lock()
			seen := count
			uthread.Yield()
			count = seen + 1
			mu.Unlock()
			assert.NoError(t, uthread.Go(func() {}, uthread.Eager()).Join())
		}
		assert.False(t, uthread.ParkTimeout(time.Duration(id)*time.Millisecond))
		uthread.Blocking(func() {})
	})
	assert.Equal(t, 8*20, count)
}

func TestTheCoreNeedsNothingOfAnEngineButItsInterface(t *testing.T) {
	for cpus := 1; cpus <= 2; cpus++ {
		require.NoError(t, runOn(t, new(fifo), cpus, func() { everything(t) }))
		require.ErrorIs(t, runOn(t, new(fifo), cpus, uthread.Park), uthread.ErrDeadlock)
	}
}

func TestAnyEngineMaySwitchDirectly(t *testing.T) {
	for cpus := 1; cpus <= 2; cpus++ {
		e := new(directFIFO)
		require.NoError(t, runOn(t, e, cpus, func() { everything(t) }))
		require.Positive(t, e.direct)
	}
}

func TestNoDirectSwitchToAStackThatIsStillInUse(t *testing.T) {
	rig.Run(t, rig.OneCPU, func() {
		// As if the thread had been woken on another CPU before it had switched out.
		require.False(t, new(core.Carrier).CanSwitchTo(core.Current()))
	})
}

type idleDuty struct{}

func (idleDuty) Discharge(tick.Section) {}

// With a duty in the monitor's hands, a simulation would find nothing to do, and move its clock or report a deadlock.
func TestMonitorLeavesAVirtualEngineItsDuties(t *testing.T) {
	dispatchers, err := dispatch.New(policy.FIFO(), policy.Machine{CPUs: 1, Quantum: policy.Forever})
	require.NoError(t, err)
	r, err := core.New(core.Config{CPUs: 1}, simulation.New(dispatchers), plainObserver{})
	require.NoError(t, err)
	r.Duties.Add(idleDuty{})
	r.Upkeep()
	require.True(t, r.Duties.Pending())
}
