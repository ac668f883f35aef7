package uthread

import (
	"fmt"
	"strconv"
	"unsafe"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A task is the control block and stack of a thread that has started.
type task struct {
	wait.Thread // first, so that the Control on top of the stack leads here
	thread      *Thread
	cpu         *cpu // its carrier's, one load sooner; valid while that is locked and not Lost
	rt          *Runtime
	nextFree    *task
	rare        *taskRare
	timer       int32 // its index in the heap of timers, plus 1; 0 if it is not there
	index       int32 // in Runtime.tasks
}

// taskRare is the part of a task that most threads never need. It is dropped when the thread ends.
type taskRare struct {
	registers *tick.Registers // from the last preemption
	bound     *carrier        // the only carrier that may run it
	directOn  *carrier        // the only one that may switch to it without going home; may be nil
	baggage   gort.Baggage
	eviction  eviction
	locals    locals
}

func (t *task) ownRare() *taskRare {
	if t.rare == nil {
		t.rare = new(taskRare)
	}
	return t.rare
}

// review works out directOn for a thread that is coming to k or leaving it, and reports whether it is k.
func (r *taskRare) review(k *carrier) (direct bool) {
	if direct = r.eviction.Load() == notEvicted && r.bound == nil && r.baggage.Light(&k.Goroutine); !direct {
		k = nil
	}
	r.directOn = k
	return direct
}

// taskOf returns the task that c is the start of, or nil.
//
//go:norace
//go:nocheckptr
func taskOf(c *tick.Control) *task { return (*task)(unsafe.Pointer(wait.ThreadOf(c))) }

// asTask is valid because every wait.Thread is the start of a task.
//
//go:nocheckptr
func asTask(t *wait.Thread) *task { return (*task)(unsafe.Pointer(t)) }

// mustBeThread returns the calling thread's task, or panics.
//
//go:norace
//go:nocheckptr
func mustBeThread(function string) *task {
	c := tick.Current()
	if c == nil || !c.Thread {
		gort.Rarely(notInThread, function)
	}
	return (*task)(unsafe.Pointer(c))
}

func notInThread(function string) {
	panic(fmt.Errorf("uthread: %s %w; start one with uthread.Run", function, ErrNotInThread))
}

// enter and leave bracket scheduler code that runs on a thread's own stack. In between the thread is masked,
// and has a CPU unless the runtime is stopping.
func (t *task) enter() {
	t.Enter()
	race.Hide()
}

func (t *task) leave() {
	race.Show()
	t.Leave()
}

// carrier returns the carrier that runs t. That changes at every switch, and at any time unless t is masked.
//
//go:nocheckptr
func (t *task) carrier() *carrier { return (*carrier)(unsafe.Pointer(t.Line)) }

// awaitSaved waits for a thread that has left its CPU to finish switching out.
func (t *task) awaitSaved() {
	for b := (gort.Backoff{}); !t.Saved(); {
		b.Wait()
	}
}

// label describes t. It uses no fmt, whose sync.Pool has a Go lock that a preempted thread might hold.
func (t *Thread) label() string {
	label := "thread " + strconv.FormatUint(t.id, 10)
	if name := t.settings().name; name != "" {
		label += " " + strconv.Quote(name)
	}
	return label
}

func (r *Runtime) newTask() *task {
	t := &task{rt: r}
	t.Context.Thread, t.Entry = true, threadMain
	t.Extent = uint16(unsafe.Sizeof(*t))
	t.Simulated = r.cfg.Virtual
	t.NewStack(&t.Context)
	r.mu.Lock()
	t.index = int32(len(r.tasks))
	r.tasks = append(r.tasks, t)
	r.mu.Unlock()
	return t
}

// freeTask frees a task that is not running.
func (r *Runtime) freeTask(t *task) {
	r.mu.Lock()
	last := len(r.tasks) - 1
	r.tasks[t.index], r.tasks[last].index = r.tasks[last], t.index
	r.tasks[last] = nil
	if r.tasks = r.tasks[:last]; last > 1024 && last < cap(r.tasks)/4 {
		r.tasks = append([]*task(nil), r.tasks...)
	}
	r.mu.Unlock()
	t.FreeStack()
}

// adopt makes an empty task that of a thread which has not run yet. It starts inside the scheduler.
func (t *task) adopt(thread *Thread) {
	t.thread = thread
	gort.Link(&thread.task, t)
	t.Identify(thread.id)
	t.Masks = 1
	if race.Enabled {
		t.SetRace(thread.extra.race)
	}
}

// disown drops everything that the ended thread left in t.
func (t *task) disown() {
	t.thread, t.Token = nil, 0
	if t.rare != nil {
		gort.Rarely((*task).dropRare, t)
	}
}

func (t *task) dropRare() {
	t.rare.baggage.Drop()
	t.rare = nil
}

// threadMain is at the bottom of every thread's stack. It returns the contexts of its last switch.
//
//go:norace
//go:nocheckptr
func threadMain() (from, to *gort.Context) {
	t := (*task)(unsafe.Pointer(tick.Current()))
	fn := t.thread.fn
	t.carrier().unlock()
	if s := t.thread.extra; s != nil && s.heritage != (gort.Heritage{}) {
		s.heritage.Inherit()
	}
	t.leave()
	t.call(fn)
	return t.exit(nil)
}

// call runs fn, and returns only if fn does.
//
//go:norace
func (t *task) call(fn func()) {
	returned := false
	var failure error
	defer func() {
		if !returned { // a recovered panic, or runtime.Goexit, which would go on to end the carrier
			if failure == nil && Self().id == 1 {
				t.rt.monitor.firstExited.Store(true)
			}
			gort.Exit(t.exit(failure))
		}
	}()
	defer func() {
		if returned {
			return
		}
		if value := recover(); value != nil {
			failure = newPanicError(Self(), value)
		}
	}()
	fn()
	returned = true
}

// exit ends the calling thread and chooses the context to leave for, with the carrier locked.
//
//go:norace
func (t *task) exit(failure error) (from, to *gort.Context) {
	thread := t.thread
	wait.Step("exit", thread)
	t.enter()
	race.Release(thread.exitKey())
	race.Release(t.carrier().GuardKey)
	if failure != nil {
		t.rt.failed(thread, failure)
	}
	k := t.carrier()
	if attention := k.lock(); attention == 0 {
		t.cpu.tickClock() // so that its joiners see all its CPU time
	} else if attention&tick.Lost == 0 {
		t.rt.engine.ending(k, thread)
	}
	k.unlock()
	thread.markDead(tick.Section{Control: &t.Control}, failure)

	if k.lock() == 0 && k.Plain() && t.RunningStackSize() <= maxPooledStack {
		if next := t.cpu.succeed(k, t); next != nil {
			return &t.Context, &next.Context
		}
	}
	k.leaving(t, ended)
	return &t.Context, &k.home
}
