package uthread

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

var errNotMade = errors.New("uthread: use of an Executor that was not made by NewExecutor")

// An Executor runs jobs, which are functions submitted to it, on a fixed number of threads, in the order in which they
// fall due. Any thread or goroutine may use it. See [Submit], [SubmitAfter] and [SubmitEvery].
//
// The runtime waits for the jobs and not for the threads: Run returns once every job but the periodic
// ones has ended, whether or not Shutdown was called.
type Executor struct {
	rt      *Runtime
	options []Option
	ended   latch      // opens when the last worker has left, or the runtime has stopped
	order   wait.Order // of every job before the return of Shutdown

	idle    wait.Queue // of workers; its lock guards the rest, and the jobs
	queue   jobQueue
	running []*job // by worker
	workers int    // that have not left
	jobs    uint64 // ever queued
	clock   int64  // as last read
	latest  int64  // the last time at which any of them was due
	refusal error  // why it takes no more jobs
	lost    error  // why some that it took never ran to their end

	// One idle worker, the timekeeper, waits with a deadline: alarm, at which the first job is due.
	timekeeper *wait.Waiter
	alarm      int64
}

// ErrShutdown is returned for a job that is submitted after Shutdown, and is the result of a periodic job
// that Shutdown ended.
var ErrShutdown = errors.New("uthread: the executor has been shut down")

// NewExecutor is [Runtime.NewExecutor] in the caller's runtime. It panics outside a thread.
func NewExecutor(threads int, opts ...Option) (*Executor, error) {
	return runtimeOf(core.MustBeThread("NewExecutor").Runtime).NewExecutor(threads, opts...)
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
		if err := opts[i].check(&r.core); err != nil {
			return nil, fmt.Errorf("uthread: NewExecutor: bad option: %w", err)
		}
	}
	e := &Executor{rt: r, workers: threads, running: make([]*job, threads)}
	e.options = slices.Concat([]Option{WithName("executor"), Daemon()}, opts)
	s := tick.Enter()
	e.tenancy().begin()
	s.Leave()
	for worker := range threads {
		if err := e.hire(worker); err != nil {
			s = tick.Enter()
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

// SubmitAfter is Submit for a job that must not start until delay has passed on the runtime's clock.
// It takes up no thread meanwhile.
func SubmitAfter[T any](e *Executor, delay time.Duration, fn func() (T, error)) (*Future[T], error) {
	if fn == nil {
		return nil, errNilJob
	}
	both := new(struct { // one allocation
		future Future[T]
		job    job
	})
	f := &both.future
	f.job, both.job.executor = &both.job, e
	f.job.run = func() error {
		f.value, f.err = fn()
		return nil
	}
	if err := e.submit(f.job, delay); err != nil {
		return nil, err
	}
	return f, nil
}

// SubmitEvery is Submit for a job that falls due at each multiple of period from now. Its runs never overlap,
// and those that would have fallen due before the last one ended are skipped.
//
// It goes on until fn returns an error or panics, or until Cancel or Shutdown; Get says which. The runtime does
// not wait for it: without Shutdown it is dropped like a [Daemon], even in the middle of a run.
func SubmitEvery(e *Executor, period time.Duration, fn func() error) (*Future[struct{}], error) {
	if fn == nil {
		return nil, errNilJob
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

var errNilJob = errors.New("uthread: a nil function was submitted to an executor")

func (e *Executor) submit(j *job, delay time.Duration) error {
	if e.rt == nil {
		return errNotMade
	}
	wait.Step("Submit", e)
	j.order.Release()
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	err := e.refusal
	if err == nil && !e.tenancy().hold(j) {
		err = ErrStopped
	}
	if err != nil {
		e.idle.Unlock()
		return err
	}
	if delay > 0 || e.latest > e.clock { // otherwise it goes last, whatever the time
		e.now()
	}
	e.enqueue(j, wait.Later(e.clock, max(delay, 0)))
	e.unlockAndRouse(s)
	return nil
}

// now reads the clock that jobs are due on. e is locked.
func (e *Executor) now() int64 {
	e.clock = int64(e.rt.Now())
	return e.clock
}

// hasCome reports whether a time has, without reading the clock if it can. e is locked.
func (e *Executor) hasCome(at int64) bool { return at <= e.clock || at != wait.Never && at <= e.now() }

// Shutdown refuses new jobs, ends the periodic ones, and blocks until all the others, delayed ones too, have
// run. It returns ErrStopped if the runtime stopped before they had. It may be called again, but not from one
// of e's own jobs.
func (e *Executor) Shutdown() error { return await(e.shutdown) }

// ShutdownTimeout is Shutdown, but stops waiting with ErrTimeout after d. The jobs go on.
func (e *Executor) ShutdownTimeout(d time.Duration) error { return awaitTimeout(d, e.shutdown) }

// ShutdownContext is ShutdownTimeout, but stops waiting with the context's error when ctx is done.
func (e *Executor) ShutdownContext(ctx context.Context) error { return awaitContext(ctx, e.shutdown) }

func (e *Executor) shutdown(limit *wait.Limit) (over bool, err error) {
	if e.rt == nil {
		return true, errNotMade
	}
	wait.Step("Shutdown", e)
	self := Self()
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	if slices.ContainsFunc(e.running, func(j *job) bool { return j != nil && j.worker == self }) {
		e.idle.Unlock()
		return true, errors.New("uthread: Shutdown in a task of the same executor would wait for that task itself")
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
		return false, nil
	}
	e.order.Acquire()
	return true, e.lost
}

// abandon ends e, and its jobs, because it cannot have its threads.
func (e *Executor) abandon(s tick.Section, cause error) {
	e.idle.Lock()
	if e.refusal == nil {
		e.refusal = cause
	}
	jobs := e.withdraw(func(*job) bool { return true }, cause)
	for _, j := range e.running {
		if j != nil && e.tenancy().stopping() && j.settle(cause) {
			jobs = append(jobs, j)
		}
	}
	if e.lost == nil && slices.ContainsFunc(jobs, func(j *job) bool { return !j.periodic() }) {
		e.lost = cause
	}
	over := e.workers == 0 || e.tenancy().stopping()
	e.unlockAndRouse(s)
	for _, j := range jobs {
		j.publish(s)
	}
	if over {
		e.end(s)
	}
}

func (e *Executor) end(s tick.Section) {
	e.tenancy().end()
	e.ended.open(s)
}
