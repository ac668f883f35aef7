package core

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A runtime ends in stages.
//
//	closed     no more threads come from outside, so it will stop when the last has ended
//	stopping   no thread is given a CPU; an error can bring it here without its being closed
//	down       no CPU has or will have a carrier
//	done       the threads that were left have been dropped
//	gone       its last carrier has ended, and so has the monitor

// Close lets r stop when its last thread ends. It is for the program.
func (r *Runtime) Close() {
	defer tick.Enter().Leave()
	r.gate.Lock()
	already := r.closed.Load()
	if !already { // in this order, or a runtime with no threads left would look deadlocked
		r.Release(1)
		r.closed.Store(true)
	}
	r.gate.Unlock()
	if !already {
		r.WakeMonitor() // its threads may be deadlocked, now that no more can come
		r.CPUs[0].Ring()
	}
}

// Stop makes the carriers give up their CPUs, and the monitor clean up. Only the first cause counts, and nil
// means that all went well. It never waits.
func (r *Runtime) Stop(cause error) {
	r.mu.Lock()
	first := !r.stopping.Load()
	if first {
		r.cause = cause
		r.stopping.Store(true)
	}
	r.mu.Unlock()
	if !first {
		return
	}
	if cause != nil && !r.closed.Load() { // nobody is waiting to be told
		r.monitor.unheard.Store(true)
	}
	for _, c := range r.CPUs {
		if k := c.owner.Load(); k != nil {
			k.line.Attention.Or(tick.Stopping)
		}
		c.Interrupt()
	}
	r.WakeMonitor()
}

// Abort is Stop for the program.
func (r *Runtime) Abort(cause error) {
	r.releaseEnd()
	defer tick.Enter().Leave()
	r.Stop(cause)
}

// Stopping reports whether Stop has been called.
func (r *Runtime) Stopping() bool { return r.stopping.Load() }

// Down reports whether r's CPUs have stopped for good.
func (r *Runtime) Down() bool { return r.down.Load() }

// Gone reports whether r has reached its last stage.
func (r *Runtime) Gone() bool { return r.gone.Load() }

// Done returns a channel that is closed when r is done, or when only guests are left.
func (r *Runtime) Done() <-chan struct{} { return r.done }

// Result joins r's failures, and whatever stopped it early. It is for the program.
func (r *Runtime) Result() error {
	r.acquireEnd()
	s := tick.Enter()
	var errs []error
	for _, f := range r.Failures() {
		errs = append(errs, f.Err)
	}
	r.mu.Lock()
	if r.cause != nil {
		errs = append(errs, r.cause)
	}
	r.mu.Unlock()
	s.Leave()
	if len(errs) == 1 {
		return errs[0]
	}
	return errors.Join(errs...)
}

// A Dependent is something that has to end with a runtime.
type Dependent interface {
	// RuntimeStopped is called by the monitor, after the threads have been dropped.
	RuntimeStopped()
}

// AddDependent reports false, and will not call d, if r is already stopping.
func (r *Runtime) AddDependent(d Dependent) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopping.Load() {
		return false
	}
	r.dependents[d] = true
	return true
}

// RemoveDependent is for one that has ended first.
func (r *Runtime) RemoveDependent(d Dependent) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.dependents, d)
}

// maskedPatience is how long shutDown waits for a running thread that does not take its tick.
const maskedPatience = time.Second

// shutDown is the monitor's last job. It takes r from stopping to done, and returns when the last carrier has ended.
func (r *Runtime) shutDown() {
	for _, c := range r.CPUs {
		if k := c.claim(); k != nil {
			k.giveUpCPU().down.Store(true)
			k.line.Attention.Or(tick.Pending)
			k.Unclaim()
			c.Ring()
		}
	}
	r.down.Store(true)

	// Run should not return while a daemon still runs, but cannot wait for one that is blocked.
	patience := wait.Later(r.monitor.now(), maskedPatience)
	pause := 50 * time.Microsecond
	for announced := false; ; pause = min(2*pause, strayPeriod) {
		left, stoppable := r.dismissCarriers(r.monitor.now() < patience)
		if announced || stoppable == 0 {
			r.sweep()
		}
		if !announced && stoppable == 0 {
			announced = true
			r.announce()
		}
		if left == 0 {
			return
		}
		if !announced {
			pause = min(pause, MonitorPeriod)
		}
		r.monitor.sleep(pause)
	}
}

// dismissCarriers urges every carrier to end. It returns how many have not, and how many of those soon will. Once it is no
// longer patient, it gives up on threads that no tick can reach.
func (r *Runtime) dismissCarriers(patient bool) (left, stoppable int) {
	carriers := r.listCarriers()
	for _, k := range carriers {
		k.hasMail.Store(1) // with no CPU in it
		wakeOne(&k.hasMail)
		t := k.Carried()
		if t == nil {
			stoppable++
			continue
		}
		reason, syscall := k.line.WaitReason(), k.line.SyscallID()
		if reason == gort.InSyscall && patient && syscall != k.watch.syscall { // a short one, perhaps
			reason, k.watch.syscall = "", syscall
		}
		if reason == "" {
			k.line.Idle.Store(false)
			k.line.Attention.Or(tick.Pending | tick.Stopping)
			k.Kick()
			if patient || t.Masks == 0 && r.Virtual == nil && !k.steppedOut.Load() && !k.line.Evasive() {
				stoppable++
			}
		}
	}
	return len(carriers), stoppable
}

// sweep drops every thread that is not on a carrier, and frees its stack.
func (r *Runtime) sweep() {
	r.inspection.Lock()
	defer r.inspection.Unlock()
	r.gate.Lock()
	r.Engine.Unstarted(func(t *Thread) { t.Drop(ErrStopped) })
	r.gate.Unlock()

	// In this order: a TCB on no carrier now will never be on one, and its last carrier has done with it.
	held := map[*TCB]bool{}
	for _, k := range r.listCarriers() {
		if t := k.Carried(); t != nil {
			held[t] = true
			if thread := t.Thread; thread != nil && thread.State() != Dead { // its joiners need not wait for it
				thread.markDead(tick.Section{}, ErrStopped)
			}
		}
	}
	r.DropTCBs(slices.DeleteFunc(r.TCBs(), func(t *TCB) bool { return held[t] }))
	for _, c := range r.CPUs {
		if c.free = nil; c.local != nil {
			c.local.Clear()
		}
	}
}

// announce tells those who wait that r is done.
func (r *Runtime) announce() {
	r.mu.Lock()
	dependents, cause := slices.Collect(maps.Keys(r.dependents)), r.cause
	clear(r.dependents)
	r.mu.Unlock()
	for _, d := range dependents {
		d.RuntimeStopped()
	}
	if r.monitor.unheard.Load() && !r.closed.Load() {
		r.Warn(cause)
	}
	r.markDone()
}

func (r *Runtime) markDone() {
	if !r.isDone.Swap(true) {
		close(r.done)
	}
}
