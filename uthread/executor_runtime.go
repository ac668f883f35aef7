package uthread

import (
	"math"

	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/uthread/internal/core"
)

// An executor is made as a program could make one: its workers are daemons from Runtime.Go, it tells the time with
// Runtime.Now, and it waits as the primitives of package sync2 do. This file is all that it needs beyond that, so that the
// runtime treats a job as it would a thread.

// A tenancy is an executor's dealings with its runtime. It is the executor's core.Dependent. Its methods need a Section.
type tenancy struct{ e *Executor }

func (e *Executor) tenancy() tenancy     { return tenancy{e} }
func (t tenancy) runtime() *core.Runtime { return &t.e.rt.core }

// begin arranges for the executor to be abandoned when the runtime stops. If that is stopping already, hire fails.
func (t tenancy) begin()          { t.runtime().AddDependent(t) }
func (t tenancy) end()            { t.runtime().RemoveDependent(t) }
func (t tenancy) RuntimeStopped() { t.e.abandon(tick.Section{}, ErrStopped) }
func (t tenancy) stopping() bool  { return t.runtime().Stopping() }

// hold makes the runtime wait for j, unless that is periodic, until release. It reports false if it is too late.
func (t tenancy) hold(j *job) bool { return !t.stopping() && (j.periodic() || t.runtime().Retain()) }

func (t tenancy) release(j *job) {
	if !j.periodic() {
		t.runtime().Release(1)
	}
}

// awaits tells the deadlock report whether the runtime is waiting for what a worker does now.
func (tenancy) awaits(worker *Thread, awaited bool) { worker.core.Daemon = !awaited }

// report has Run return the panic of a job, after those of threads, unless it is seen first.
func (t tenancy) report(j *job, err *PanicError) {
	t.runtime().Fail(core.Failure{Err: err, Thread: err.Thread.ID(), Order: math.MaxInt64 + j.serial})
}

func (t tenancy) seen(err *PanicError) { t.runtime().Seen(err) }

// refusal returns why the runtime would not start a worker, or nil.
func (tenancy) refusal(worker *Thread) error { return worker.core.Err() }
