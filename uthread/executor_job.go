package uthread

import (
	"errors"
	"slices"
	"time"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A job is a function that has been submitted to an executor. It is in the queue, or has a worker, or is settled.
type job struct {
	executor *Executor
	period   time.Duration // 0 unless it is periodic
	result   latch         // opens after it is settled
	order    wait.Order    // of Submit, each run, Cancel and Get

	// Guarded by the executor's lock, and fixed once result is open.
	run       func() error
	due       int64
	serial    uint64 // breaks a tie in due
	index     int    // in the queue, counting those that have been dropped from its front
	worker    *Thread
	cancelled bool // during a run of a periodic job
	settled   bool
	err       error       // nil if the Future holds the result
	panicked  *PanicError // which Run reports, unless Get does
}

func (j *job) periodic() bool { return j.period != 0 }

// nextDue returns the first time on a periodic job's schedule that is after its last, and not before now.
func (j *job) nextDue(now int64) int64 {
	missed := max(now-j.due-1, 0) / int64(j.period)
	return wait.Later(j.due+missed*int64(j.period), j.period)
}

// settle decides j's outcome, unless that has been done. If it reports true the caller must publish j.
func (j *job) settle(err error) bool {
	if j.settled {
		return false
	}
	j.settled, j.err, j.run = true, err, nil
	return true
}

// publish lets Get return, and the runtime end. The executor is unlocked.
func (j *job) publish(s tick.Section) {
	j.result.open(s)
	j.executor.tenancy().release(j)
}

func (j *job) await(limit *wait.Limit) (over bool, err error) {
	wait.Step("Future.Get", j)
	s := tick.Enter()
	defer s.Leave()
	// Only the caller could make itself the worker, or stop being it, so this needs no lock.
	if self := Self(); self != nil && self == j.worker {
		return true, errors.New("uthread: a task tried to Get its own Future")
	}
	if !j.result.await(s, wait.Future, limit) {
		return false, nil
	}
	j.order.Acquire()
	if j.panicked != nil {
		j.executor.tenancy().seen(j.panicked)
	}
	return true, j.err
}

func (j *job) done() bool {
	wait.Step("Future.Done", j)
	defer tick.Enter().Leave()
	done := j.result.isOpen()
	if done {
		j.order.Acquire()
	}
	return done
}

func (j *job) cancel() bool {
	e := j.executor
	wait.Step("Future.Cancel", j)
	s := tick.Enter()
	defer s.Leave()
	e.idle.Lock()
	if j.settled || j.cancelled || j.worker != nil && !j.periodic() {
		e.idle.Unlock()
		return false
	}
	j.order.Release()
	if j.worker != nil {
		j.cancelled = true
		e.idle.Unlock()
		return true
	}
	e.queue.remove(j)
	j.settle(ErrCancelled)
	e.unlockAndRouse(s)
	j.publish(s)
	return true
}

func (e *Executor) enqueue(j *job, due int64) {
	e.jobs++
	j.due, j.serial, e.latest = due, e.jobs, max(e.latest, due)
	e.queue.add(j)
}

// withdraw takes the jobs that match out of the queue, and settles them with err.
func (e *Executor) withdraw(match func(*job) bool, err error) []*job {
	jobs := slices.DeleteFunc(slices.Clone(e.queue.jobs), func(j *job) bool { return !match(j) })
	for _, j := range jobs {
		e.queue.remove(j)
		j.settle(err)
	}
	return jobs
}
