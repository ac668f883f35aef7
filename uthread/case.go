package uthread

import (
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/poller"
)

// A Case is one of the things that sync2.Select can wait for. The zero Case is never ready.
type Case = wait.Case

// JoinCase returns a case that is ready when t has ended, and then sets *err to what Join returns. If err is nil t is not joined, so
// a panic in it still comes back from Run. If t cannot be joined the case is ready at once, and with a nil err that is a panic. A nil t is never ready.
func (t *Thread) JoinCase(err *error) Case {
	if t == nil {
		return Case{}
	}
	wait.Escape(t)
	return wait.NewCase[struct{}](wait.EventSource[*threadEnd]{Event: (*threadEnd)(t)}, nil, err)
}

// threadEnd and futureEnd are a Thread and a Future as a wait.Event.
type (
	threadEnd        Thread
	futureEnd[T any] Future[T]
)

func (t *threadEnd) Waiters() (*wait.Queue, wait.Kind) { return t.core.Joiners(), wait.Join }

func (t *threadEnd) Happened() bool { return t.core.Joinable() }

func (t *threadEnd) Finish(c *Case) {
	if wait.HasStatus(c) {
		wait.Report(c, (*Thread)(t).Join())
	} else if t.core.State() != core.Dead {
		panic((*Thread)(t).Join())
	}
	t.core.AcquireEnd()
}

// GetCase returns a case that is ready when f is done, and then sets *v and *err to what Get returns. Either may be nil. If err is, a panic
// of the function still comes back from Run. A nil f is never ready.
func (f *Future[T]) GetCase(v *T, err *error) Case {
	if f == nil {
		return Case{}
	}
	wait.Escape(f.made())
	return wait.NewCase(wait.EventSource[*futureEnd[T]]{Event: (*futureEnd[T])(f)}, v, err)
}

func (f *futureEnd[T]) Waiters() (*wait.Queue, wait.Kind) {
	if f.job != nil {
		return &f.job.result.waiters, wait.Future
	}
	return f.thread.core.Joiners(), wait.Future
}

func (f *futureEnd[T]) Happened() bool {
	if j := f.job; j != nil {
		return j.result.opened || j.worker != nil && j.worker == Self()
	}
	return f.winner.Load() == cancelWon || f.thread.core.Joinable()
}

func (f *futureEnd[T]) Finish(c *Case) {
	future := (*Future[T])(f)
	var value T
	if wait.HasStatus(c) {
		var err error
		value, err = future.Get()
		wait.Report(c, err)
	} else if !future.Done() { // it is the caller's own
		_, err := future.Get()
		panic(err)
	} else if !f.cancelled() { // a function that has failed has left no value
		value = f.value
	}
	if v := wait.ValueOf[T](c); v != nil {
		*v = value
	}
}

// ReadableCase returns a case that is ready when [WaitReadable] would return, and then sets *err to what that would. With a nil err,
// an error is a panic. A regular file is always ready.
func ReadableCase(fd int, err *error) Case {
	return wait.NewCase(poller.Source(poller.Reading), &fd, err)
}

// WritableCase is ReadableCase for [WaitWritable].
func WritableCase(fd int, err *error) Case {
	return wait.NewCase(poller.Source(poller.Writing), &fd, err)
}
