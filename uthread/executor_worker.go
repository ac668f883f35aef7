package uthread

import (
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// An executor's workers are daemons, and the runtime is held for each job but a periodic one, from Submit
// until its result is out. So the runtime ends when the work does.

// hire starts the thread for one place in the pool. If that is refused the executor is abandoned.
func (e *Executor) hire(worker int) error {
	t := e.rt.Go(func() { e.work(worker) }, e.options...)
	s := tick.Enter()
	defer s.Leave()
	err := e.tenancy().refusal(t)
	if err != nil {
		e.idle.Lock()
		e.workers--
		e.idle.Unlock()
		e.abandon(s, err)
	}
	return err
}

func (e *Executor) work(worker int) {
	for j, run := e.take(worker); j != nil; j, run = e.take(worker) {
		e.perform(worker, j, run)
	}
}

// take blocks until a job is due. It returns nil when the worker should leave.
func (e *Executor) take(worker int) (*job, func() error) {
	wait.Step("Executor", e)
	self := Self()
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	for !e.hasCome(e.queue.due()) {
		if e.drained() {
			e.workers--
			last := e.workers == 0
			if e.unlockAndRouse(s); last {
				e.end(s)
			}
			return nil, nil
		}
		e.rest(s)
	}
	j := e.queue.take()
	run := j.run
	if !j.periodic() {
		j.run = nil // what the closure holds lives only as long as the job needs it
	}
	j.worker, e.running[worker] = self, j
	e.tenancy().awaits(self, !j.periodic())
	e.unlockAndRouse(s)
	j.order.Acquire()
	return j, run
}

// drained reports whether there will never be another job to take.
func (e *Executor) drained() bool { return e.refusal != nil && e.queue.Len() == 0 }

// rest blocks an idle worker, with the lock released meanwhile.
func (e *Executor) rest(s tick.Section) {
	w := wait.Self(s, wait.Executor)
	defer w.Done()
	var limit *wait.Limit
	if due := e.queue.due(); due != wait.Never && e.timekeeper == nil {
		e.timekeeper, e.alarm, limit = w, due, new(wait.Timeout(time.Duration(due-e.now())))
		e.idle.Push(w) // last in line for other work
	} else {
		e.idle.PushFront(w)
	}
	e.idle.Wait(w, limit.Unescaped())
	e.idle.Lock()
	if e.timekeeper == w {
		e.timekeeper = nil
	}
}

// unlockAndRouse follows every change to the queue, and wakes an idle worker if one has to act on it. That
// worker either rests, as the timekeeper if one is needed, or comes through here in its turn. So no job is due,
// or goes untimed, while all the idle workers sleep on.
func (e *Executor) unlockAndRouse(s tick.Section) {
	var w *wait.Waiter
	switch due, keeper := e.queue.due(), e.timekeeper; {
	case e.idle.Empty():
	case e.drained(), due != wait.Never && (keeper == nil || e.hasCome(due)):
		w = e.idle.Pop()
	case keeper != nil && e.alarm != due && keeper.Queue() == &e.idle && e.idle.Claim(keeper):
		w = keeper
	}
	e.idle.Unlock()
	w.Wake(s)
}

// perform runs a job once. runtime.Goexit cannot be stopped, so then another thread takes this one's place.
func (e *Executor) perform(worker int, j *job, run func() error) {
	var err error
	var panicked *PanicError
	exiting := true
	defer func() {
		if exiting && panicked == nil {
			err = errNoResult
		}
		e.finish(worker, j, err, panicked)
		if exiting {
			_ = e.hire(worker) // the futures and Submit report a refusal
		}
	}()
	func() {
		defer func() {
			if value := recover(); value != nil {
				panicked = &PanicError{Thread: Self(), Value: value, Stack: core.PanicStack()}
				err = panicked
			}
		}()
		err = run()
	}()
	exiting = false
}

// finish settles a job that has run or, if it is to run again, puts it back.
func (e *Executor) finish(worker int, j *job, err error, panicked *PanicError) {
	wait.Step("Executor", j)
	j.order.Release()
	e.order.Release()
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	e.tenancy().awaits(j.worker, false)
	j.worker, e.running[worker] = nil, nil
	if err == nil && j.periodic() && !j.settled {
		if err = e.refusal; j.cancelled {
			err = ErrCancelled
		}
		if err == nil {
			e.enqueue(j, j.nextDue(e.now()))
			e.unlockAndRouse(s)
			return
		}
	}
	settled := j.settle(err)
	e.idle.Unlock()
	if panicked != nil {
		e.tenancy().report(j, panicked)
	}
	if settled {
		j.panicked = panicked
		j.publish(s)
	}
}
