package uthread

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unsafe"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

var errNotMade = errors.New("uthread: use of an Executor that was not made by NewExecutor")

// An Executor runs tasks on a fixed number of threads, in the order in which they fall due. Any thread or
// goroutine may use it. See [Submit], [SubmitAfter] and [SubmitEvery].
//
// The runtime waits for the tasks and not for the threads: Run returns once every task but the periodic
// ones has ended, whether or not Shutdown was called.
type Executor struct {
	rt      *Runtime
	options []Option
	ended   latch // opens when the last worker has left, or the runtime has stopped

	idle    wait.Queue // of workers; its lock guards the rest, and the jobs
	queue   jobQueue
	running []*job // by worker
	workers int    // that have not left
	jobs    uint64 // ever queued
	refusal error  // why it takes no more jobs
	lost    error  // why some that it took never ran to their end

	// One idle worker, the timekeeper, waits with a deadline: alarm, at which the first job is due.
	timekeeper *wait.Waiter
	alarm      int64
}

// ErrShutdown is returned for a task that is submitted after Shutdown, and is the result of a periodic task
// that Shutdown ended.
var ErrShutdown = errors.New("uthread: the executor has been shut down")

// NewExecutor is [Runtime.NewExecutor] in the caller's runtime. It panics outside a thread.
func NewExecutor(threads int, opts ...Option) (*Executor, error) {
	return mustBeThread("NewExecutor").rt.NewExecutor(threads, opts...)
}

// NewExecutor starts an Executor with that many threads, each made with opts. It fails if r would not start
// them; see [Runtime.Go]. It does not block.
func (r *Runtime) NewExecutor(threads int, opts ...Option) (*Executor, error) {
	if threads < 1 {
		return nil, fmt.Errorf("uthread: NewExecutor with %d threads; it needs at least 1", threads)
	}
	for i := range opts {
		if opts[i].kind == optionPeriod {
			return nil, errors.New("uthread: NewExecutor with WithPeriod; use SubmitEvery for a periodic task")
		}
		if err := r.check(&opts[i]); err != nil {
			return nil, fmt.Errorf("uthread: NewExecutor: bad option: %w", err)
		}
	}
	e := &Executor{rt: r, workers: threads, running: make([]*job, threads)}
	e.options = slices.Concat([]Option{WithName("executor"), Daemon()}, opts)
	e.enlist()
	for worker := range threads {
		if err := e.hire(worker); err != nil {
			s := tick.Enter()
			e.end(s)
			s.Leave()
			return nil, err
		}
	}
	return e, nil
}

// Submit queues fn for one of e's threads. The queue has no bound, so it never blocks. It returns ErrShutdown
// after Shutdown, and ErrStopped once the runtime has stopped.
func Submit[T any](e *Executor, fn func() (T, error)) (*Future[T], error) {
	return SubmitAfter(e, 0, fn)
}

// SubmitAfter is Submit for a task that must not start until delay has passed on the runtime's clock.
// It takes up no thread meanwhile.
func SubmitAfter[T any](e *Executor, delay time.Duration, fn func() (T, error)) (*Future[T], error) {
	if fn == nil {
		return nil, errNilTask
	}
	f := new(Future[T])
	f.job = &job{executor: e, run: func() error {
		f.value, f.err = fn()
		return nil
	}}
	if err := e.submit(f.job, delay); err != nil {
		return nil, err
	}
	return f, nil
}

// SubmitEvery is Submit for a task that falls due at each multiple of period from now. Its runs never overlap,
// and those that would have fallen due before the last one ended are skipped.
//
// It goes on until fn returns an error or panics, or until Cancel or Shutdown; Get says which. The runtime does
// not wait for it: without Shutdown it is dropped like a [Daemon], even in the middle of a run.
func SubmitEvery(e *Executor, period time.Duration, fn func() error) (*Future[struct{}], error) {
	if fn == nil {
		return nil, errNilTask
	}
	if period <= 0 {
		return nil, fmt.Errorf("uthread: SubmitEvery with a period of %v; it must be positive", period)
	}
	j := &job{executor: e, run: fn, period: period}
	if err := e.submit(j, period); err != nil {
		return nil, err
	}
	return &Future[struct{}]{origin: origin{job: j}}, nil
}

var errNilTask = errors.New("uthread: a nil function was submitted to an executor")

func (e *Executor) submit(j *job, delay time.Duration) error {
	if e.rt == nil {
		return errNotMade
	}
	wait.Step("Submit", e)
	race.Release(j.key())
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	err := e.refusal
	if err == nil && (e.rt.stopping.Load() || !j.periodic() && !e.rt.retain()) {
		err = ErrStopped
	}
	if err != nil {
		e.idle.Unlock()
		return err
	}
	e.enqueue(j, wait.Later(e.rt.engine.now(), max(delay, 0)))
	e.unlockAndRouse(s)
	return nil
}

// retain adds one to the live count, unless that has reached zero.
func (r *Runtime) retain() bool {
	for n := r.live.Load(); n > 0; n = r.live.Load() {
		if r.live.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Shutdown refuses new tasks, ends the periodic ones, and blocks until all the others, delayed ones too, have
// run. It returns ErrStopped if the runtime stopped before they had. It may be called again, but not from one
// of e's own tasks.
func (e *Executor) Shutdown() error { return e.shutdown(nil) }

// ShutdownTimeout is Shutdown, but stops waiting with ErrTimeout after d. The tasks go on.
func (e *Executor) ShutdownTimeout(d time.Duration) error { return awaitTimeout(d, e.shutdown) }

// ShutdownContext is ShutdownTimeout, but stops waiting with the context's error when ctx is done.
func (e *Executor) ShutdownContext(ctx context.Context) error { return awaitContext(ctx, e.shutdown) }

func (e *Executor) shutdown(limit *wait.Limit) error {
	if e.rt == nil {
		return errNotMade
	}
	wait.Step("Shutdown", e)
	self := Self()
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	if slices.ContainsFunc(e.running, func(j *job) bool { return j != nil && j.worker == self }) {
		e.idle.Unlock()
		return errors.New("uthread: Shutdown in a task of the same executor would wait for that task itself")
	}
	if e.refusal == nil {
		e.refusal = ErrShutdown
	}
	periodic := e.withdraw((*job).periodic, ErrShutdown)
	e.unlockAndRouse(s)
	for _, j := range periodic {
		j.publish(s)
	}
	if !e.ended.await(s, wait.Executor, limit) {
		return errGaveUp
	}
	race.Acquire(e.key())
	return e.lost
}

// key lets the race detector order every task before the return of Shutdown.
func (e *Executor) key() unsafe.Pointer { return unsafe.Pointer(e) }

// abandon ends e, and its jobs, because it cannot have its threads.
func (e *Executor) abandon(s tick.Section, cause error) {
	e.idle.Lock()
	if e.refusal == nil {
		e.refusal = cause
	}
	jobs := e.withdraw(func(*job) bool { return true }, cause)
	for _, j := range e.running {
		if j != nil && e.rt.stopping.Load() && j.settle(cause) {
			jobs = append(jobs, j)
		}
	}
	if e.lost == nil && slices.ContainsFunc(jobs, func(j *job) bool { return !j.periodic() }) {
		e.lost = cause
	}
	over := e.workers == 0 || e.rt.stopping.Load()
	e.unlockAndRouse(s)
	for _, j := range jobs {
		j.publish(s)
	}
	if over {
		e.end(s)
	}
}

// enlist arranges for e to be abandoned when its runtime stops. If that is stopping already, hire fails.
func (e *Executor) enlist() {
	r := e.rt
	if r.searcher != nil { // it never stops, and nothing outlives a run
		return
	}
	defer tick.Enter().Leave()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.executors == nil {
		r.executors, r.onStop = map[*Executor]bool{}, append(r.onStop, r.abandonExecutors)
	}
	r.executors[e] = true
}

func (r *Runtime) abandonExecutors() {
	r.mu.Lock()
	all := r.executors
	r.executors = nil
	r.mu.Unlock()
	for e := range all {
		e.abandon(tick.Section{}, ErrStopped)
	}
}

func (e *Executor) end(s tick.Section) {
	e.rt.mu.Lock()
	delete(e.rt.executors, e)
	e.rt.mu.Unlock()
	e.ended.open(s)
}
