package uthread

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A report is an error made without package fmt, which the scheduler must not call: it has a Go lock that
// a preempted thread might hold.
type report struct {
	err            error
	suffix, prefix string
}

func (e *report) Error() string { return e.prefix + e.err.Error() + e.suffix }
func (e *report) Unwrap() error { return e.err }

// A hookPanic is a panic in code of the program's that the scheduler called.
type hookPanic struct {
	hook  string
	value any
	stack []byte
}

func newHookPanic(hook string, value any) error { return &hookPanic{hook, value, debug.Stack()} }

func (e *hookPanic) Error() string {
	return fmt.Sprintf("uthread: the %s panicked: %v\n\n%s", e.hook, e.value, e.stack)
}

// catch, when deferred, turns a panic in a policy or tracer into the runtime's error.
func (r *Runtime) catch(hook string) {
	if value := recover(); value != nil {
		r.stop(newHookPanic(hook, value))
	}
}

// warn tells the program of trouble.
func (r *Runtime) warn(err error) {
	race.Go(func() {
		race.Acquire(r.startKey())
		r.cfg.Warn(err)
	})
}

func (r *Runtime) warnOnce(warned *atomic.Bool, message string) {
	if !warned.Swap(true) {
		r.warn(errors.New(message))
	}
}

// abort is stop for a caller that is outside the scheduler.
func (r *Runtime) abort(cause error) {
	race.Release(r.exitKey())
	defer tick.Enter().Leave()
	r.stop(cause)
}

// stop makes the carriers give up their CPUs, and the monitor clean up. Only the first cause counts, and nil
// means that all went well. It never waits.
func (r *Runtime) stop(cause error) {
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
	if cause != nil && !r.closed.Load() { // nobody is waiting in Stop to be told
		r.monitor.unheard.Store(true)
	}
	for _, c := range r.cpus {
		if k := c.owner.Load(); k != nil {
			k.Attention.Or(stopping)
		}
		c.interrupt(true)
	}
	r.monitor.wake()
}

func (r *Runtime) result() error {
	s := tick.Enter()
	r.mu.Lock()
	var errs []error
	for _, t := range slices.SortedFunc(maps.Keys(r.failures), func(a, b *Thread) int { return cmp.Compare(a.id, b.id) }) {
		errs = append(errs, r.failures[t])
	}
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

// atStop has the monitor call fn once the threads have stopped. The caller is a thread of r, in a Section.
func (r *Runtime) atStop(fn func()) {
	r.mu.Lock()
	r.onStop = append(r.onStop, fn)
	r.mu.Unlock()
}

// maskedPatience is how long shutDown waits for a running thread that does not take its tick.
const maskedPatience = time.Second

// shutDown is the monitor's last job.
func (r *Runtime) shutDown() {
	for _, c := range r.cpus {
		if k := c.claim(); k != nil {
			k.giveUpCPU().down.Store(true)
			k.Attention.Or(tick.Pending)
			k.unclaim()
			c.ring()
		}
	}
	r.down.Store(true)

	// Run should not return while a daemon still runs, but cannot wait for one that is blocked.
	patience := wait.Later(r.monitor.now(), maskedPatience)
	pause := 50 * time.Microsecond
	for announced := false; ; pause = min(2*pause, strayPass) {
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
			pause = min(pause, pass)
		}
		r.monitor.sleep(pause)
	}
}

// dismissCarriers urges every carrier to end. It returns how many have not, and how many of those soon will.
func (r *Runtime) dismissCarriers(patient bool) (left, stoppable int) {
	carriers := r.listCarriers()
	for _, k := range carriers {
		k.hasMail.Store(1) // with no CPU in it
		wakeOne(&k.hasMail)
		t := k.carried()
		if t == nil {
			stoppable++
			continue
		}
		reason, syscall := k.WaitReason(), k.SyscallID()
		if reason == gort.InSyscall && patient && syscall != k.watch.syscall { // a short one, perhaps
			reason, k.watch.syscall = "", syscall
		}
		if reason == "" {
			k.Idle.Store(false)
			k.Attention.Or(tick.Pending | stopping)
			k.Kick()
			if patient || t.Masks == 0 && !r.cfg.Virtual && !k.aside.Load() && !k.Evasive() {
				stoppable++
			}
		}
	}
	return len(carriers), stoppable
}

func (r *Runtime) listCarriers() []*carrier {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.carriers)
}

func (r *Runtime) listTasks() []*task {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.tasks)
}

// sweep drops every thread that is not on a carrier, and frees its stack.
func (r *Runtime) sweep() {
	r.inspection.Lock()
	defer r.inspection.Unlock()
	r.gate.Lock()
	r.engine.unstarted(func(t *Thread) { r.drop(t, ErrStopped) })
	r.gate.Unlock()

	// In this order: a task on no carrier now will never be on one, and its last carrier has done with it.
	held := map[*task]bool{}
	for _, k := range r.listCarriers() {
		if t := k.carried(); t != nil {
			held[t] = true
			if thread := t.thread; thread != nil && thread.loadState() != Dead { // its joiners need not wait for it
				thread.markDead(tick.Section{}, ErrStopped)
			}
		}
	}
	r.dropTasks(slices.DeleteFunc(r.listTasks(), func(t *task) bool { return held[t] }))
	for _, c := range r.cpus {
		c.queue, c.free, c.running = runQueue{}, nil, nil
	}
}

// dropTasks frees tasks, and ends the threads that are suspended in them without running those.
func (r *Runtime) dropTasks(tasks []*task) {
	for _, t := range tasks { // first, or one that leaves a queue might pass a lock to another
		if t.thread != nil {
			t.awaitSaved()
			t.Withdraw()
		}
	}
	for _, t := range tasks {
		if thread := t.thread; thread != nil {
			t.DropCoroutines()
			t.Abandon()
			r.timers.remove(t)
			r.drop(thread, ErrStopped)
			t.disown()
		}
		r.freeTask(t)
	}
}

// announce lets Stop return.
func (r *Runtime) announce() {
	r.mu.Lock()
	onStop, cause := r.onStop, r.cause
	r.mu.Unlock()
	for _, fn := range onStop {
		fn()
	}
	if r.monitor.unheard.Load() && !r.closed.Load() {
		r.warn(cause)
	}
	close(r.done)
}
